import { Bell, unlessAborted } from '@coppice/actor-core'
import { type Cluster, JournalReader, openRun, type RunResult, type RunView } from '@coppice/supervisor'
import { namedCluster } from '../connection.js'
import { commandThatContinues } from '../local/run-files.js'
import type { Display } from '../output/display.js'
import { notices } from '../output/status.js'
import { print, printJson } from '../output/stdout.js'
import { inert } from '../output/terminal.js'

/** Workers that have only just been started are not yet reported as missing. */
const START_UP_MS = 3_000
/** A view of a huge run takes a while to build. The display gets at most this part of one core. */
const MAX_DUTY = 0.1

export async function liveWorkers(cluster: Cluster) {
  return [...(await cluster.workers.census()).live.values()]
}

/** The command that continues a run, if it is a local one. */
export const continuation = (id: string) => (namedCluster() ? undefined : commandThatContinues(id))

/** Shows a run until it ends. `onView` may throw to stop waiting, as may `signal`. */
export async function follow(
  cluster: Cluster,
  id: string,
  display: Display,
  { signal, onView }: { signal?: AbortSignal; onView?(view: RunView): void } = {},
): Promise<RunResult> {
  const reader = new JournalReader(cluster.record(id))
  const startedAt = performance.now()
  const bell = new Bell()
  let ended = false

  async function show(): Promise<void> {
    const view = await reader.view({ previews: true })
    const workers = performance.now() - startedAt > START_UP_MS ? await liveWorkers(cluster) : undefined
    if (signal?.aborted) return
    onView?.(view)
    display.update(view, notices(view, workers, continuation(id)))
  }

  async function keepShowing(): Promise<void> {
    while (!ended && !signal?.aborted) {
      const { user, system } = process.cpuUsage()
      await show()
      const used = process.cpuUsage({ user, system })
      await bell.wait(Math.max(display.refreshMs, (used.user + used.system) / 1_000 / MAX_DUTY))
    }
    await show()
  }

  const result = openRun(cluster, id)
    .result({ signal })
    .finally(() => {
      ended = true
      bell.ring()
    })
  return (await unlessAborted(() => Promise.all([result, keepShowing()]), [cluster.closed]))[0]
}

/** Prints a result, and returns the exit status that goes with it. */
export async function reportResult(result: RunResult, json: boolean | undefined): Promise<number> {
  if (json) await printJson(result)
  else if (result.status === 'down') console.error(inert(result.error?.stack ?? result.error?.message ?? result.reason))
  else if (typeof result.out === 'string') await print(process.stdout.isTTY ? inert(result.out) : result.out)
  else if (result.out !== undefined) await printJson(result.out, 2)
  return result.status === 'done' && result.verdict?.valid !== false ? 0 : 1
}
