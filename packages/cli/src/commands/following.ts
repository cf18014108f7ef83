import { Bell, unlessAborted } from '@coppice/actor-core'
import type { PLAN_ACTOR } from '@coppice/plans'
import { type Cluster, type ErrorInfo, JournalReader, openRun, type RunResult, type RunView } from '@coppice/supervisor'
import { namedCluster } from '../connection.js'
import { commandThatContinues } from '../local/run-files.js'
import type { Display } from '../output/display.js'
import { withoutOwnFrames } from '../output/stack.js'
import { notices } from '../output/status.js'
import { print, printJson } from '../output/stdout.js'
import { inert } from '../output/terminal.js'

/** Workers that have only just been started are not yet reported as missing. */
const START_UP_MS = 3_000
/** A view of a huge run takes a while to build. The display gets at most this part of one core. */
const MAX_DUTY = 0.1

/** Spelt out, so that following an app does not load the code for plans. */
const planActor: typeof PLAN_ACTOR = 'coppice:plan'

export async function liveWorkers(cluster: Cluster) {
  return [...(await cluster.workers.census()).live.values()]
}

/** The command that continues a run, if it is a local one. */
export const continuation = (id: string) => (namedCluster() ? undefined : commandThatContinues(id))

export interface Ending {
  result: RunResult
  /** Lines for stderr, once the display has closed. */
  epilogue?: string[]
  /** The run is as it is, but something that this command owed could not be done. */
  fellShort?: boolean
}

/** Shows a run until it ends. `onView` may throw to stop waiting, as may `signal`. */
export async function follow(
  cluster: Cluster,
  id: string,
  display: Display,
  { signal, onView }: { signal?: AbortSignal; onView?(view: RunView): void } = {},
): Promise<Ending> {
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
  const delivering = async () => {
    if ((await cluster.record(id).state()).actor !== planActor) return {}
    return (await import('../plans/report.js')).deliverPlan(cluster, id, display.say, signal)
  }
  const [settled, delivered] = await unlessAborted(
    () => Promise.all([result, delivering(), keepShowing()]),
    [cluster.closed],
  )
  return { result: settled, ...delivered }
}

/** A plan runs none of the user's code, so a stack would show them nothing. */
const explain = (error: ErrorInfo | undefined, isPlan: boolean) =>
  isPlan || !error?.stack ? error?.message : withoutOwnFrames(error.stack)

/** Prints a result, and returns the exit status that goes with it. */
export async function reportResult(
  { result, epilogue = [], fellShort }: Ending,
  json: boolean | undefined,
): Promise<number> {
  for (const line of epilogue) console.error(inert(line))
  if (json) await printJson(result)
  else if (result.status === 'down') console.error(inert(explain(result.error, epilogue.length > 0) ?? result.reason))
  else if (typeof result.out === 'string') await print(process.stdout.isTTY ? inert(result.out) : result.out)
  else if (result.out !== undefined) await printJson(result.out, 2)
  if (fellShort) return 2
  return result.status === 'done' && result.verdict?.valid !== false ? 0 : 1
}
