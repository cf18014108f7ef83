import { setTimeout as delay } from 'node:timers/promises'
import { AsyncEvent, unlessAborted } from '@coppice/actor-core'
import { namedCluster } from '@coppice/coppice/internal'
import {
  type Cluster,
  type ErrorInfo,
  JournalReader,
  liveWorkers,
  openRun,
  type RunResult,
  type RunView,
} from '@coppice/supervisor'
import { commandThatContinues } from '../local/run-files.js'
import type { Display } from '../output/display.js'
import { howToGoOn } from '../output/recovery.js'
import { withoutOwnFrames } from '../output/stack.js'
import { notices } from '../output/status.js'
import { print, printJson } from '../output/stdout.js'
import { escapeForTerminal } from '../output/terminal.js'
import { PLAN_ACTOR_NAME } from '../plans/flags.js'
import type { PlanEnding } from '../plans/following.js'

/** Workers that have only just been started are not yet reported as missing. */
const START_UP_MS = 3_000
/** A view of a huge run takes a while to build. The display gets at most this part of one core. */
const MAX_DUTY = 0.1

/** The command that continues a run, if it is a local one. */
export const continuation = (id: string) => (namedCluster() ? undefined : commandThatContinues(id))

export interface RunEnding {
  result: RunResult
  plan?: PlanEnding
  advice: string[]
}

/** Shows a run until it ends. `onView` may throw to stop waiting, as may `signal`. */
export async function follow(
  cluster: Cluster,
  id: string,
  display: Display,
  {
    signal,
    onView,
    workersReady = delay(START_UP_MS, undefined, { ref: false }),
    again = continuation(id),
  }: { signal?: AbortSignal; again?: string; workersReady?: Promise<unknown>; onView?(view: RunView): void } = {},
): Promise<RunEnding> {
  const reader = new JournalReader(cluster.record(id))
  let haveStarted = false
  void workersReady.then(() => (haveStarted = true))
  const wakeUp = new AsyncEvent()
  const isPlan = (await cluster.record(id).state()).actor === PLAN_ACTOR_NAME
  const plan = isPlan ? (await import('../plans/following.js')).followPlan(cluster, id, display, signal) : undefined
  let ended = false
  let latest: RunView | undefined

  async function show(): Promise<void> {
    const view = await reader.view({ previews: true })
    const workers = haveStarted ? [...(await liveWorkers(cluster)).values()] : undefined
    if (signal?.aborted) return
    onView?.(view)
    latest = view
    display.update(view, notices(view, workers, continuation(id)), plan?.picture)
  }

  async function keepShowing(): Promise<void> {
    while (!ended && !signal?.aborted) {
      const { user, system } = process.cpuUsage()
      await show()
      const used = process.cpuUsage({ user, system })
      await wakeUp.wait(Math.max(display.refreshMs, (used.user + used.system) / 1_000 / MAX_DUTY))
    }
    await show()
  }

  const ending = Promise.all([openRun(cluster, id).result({ signal }), plan?.exported]).finally(() => {
    ended = true
    wakeUp.set()
  })
  const [[result, exported]] = await unlessAborted(() => Promise.all([ending, keepShowing()]), [cluster.closed])
  const ofPlan = exported && (await plan?.endingOf(exported))
  return { result, plan: ofPlan, advice: latest ? howToGoOn(latest, again, ofPlan?.ranOut) : [] }
}

/** A lack of budget is no bug, so its stack would only hide the message. */
const explain = (error: ErrorInfo | undefined) =>
  error?.stack && error.code !== 'BUDGET_EXHAUSTED' ? withoutOwnFrames(error.stack) : error?.message

async function printPlainly(result: RunResult, isPlan: boolean): Promise<void> {
  // A plan's epilogue has told a person all of it. A program that reads the output still gets it.
  if (isPlan && (result.status === 'down' || process.stdout.isTTY)) return
  if (result.status === 'down') console.error(escapeForTerminal(explain(result.error) ?? result.reason))
  else if (typeof result.out === 'string')
    await print(process.stdout.isTTY ? escapeForTerminal(result.out) : result.out)
  else if (result.out !== undefined) await printJson(result.out, 2)
}

/** Prints a result, and returns the exit status that goes with it. */
export async function reportResult({ result, plan, advice }: RunEnding, json: boolean | undefined): Promise<number> {
  for (const line of plan?.epilogue ?? []) console.error(escapeForTerminal(line))
  await (json ? printJson(result) : printPlainly(result, plan !== undefined))
  for (const line of advice) console.error(escapeForTerminal(line))
  if (plan?.fellShort) return 2
  return result.status === 'done' && result.verdict?.valid !== false ? 0 : 1
}
