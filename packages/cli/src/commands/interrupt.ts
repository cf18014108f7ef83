// What `run` does on Ctrl-C: it stops the spending, and loses as little as it can of what has been paid for.
import { randomUUID } from 'node:crypto'
import { constants } from 'node:os'
import { setTimeout as delay } from 'node:timers/promises'
import { endsWithin } from '@coppice/actor-core'
import { type App, type Cluster, DIMENSIONS, JournalReader, type NodeView } from '@coppice/supervisor'
import { count, duration } from '../output/terminal.js'

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const
/** How long to wait for Redis to record the pause. */
const PAUSE_WITHIN_MS = 3_000
const LOOK_EVERY_MS = 100

export interface Interrupt {
  /** Aborts on the first signal, with the exit status that goes with it. */
  readonly first: AbortSignal
  /** Aborts on the second. A third ends the process at once. */
  readonly second: AbortSignal
}

export function listenForInterrupt(): Interrupt {
  const [first, second] = [new AbortController(), new AbortController()]
  for (const name of SIGNALS) {
    const status = 128 + constants.signals[name]
    process.on(name, () =>
      second.signal.aborted ? process.exit(status) : (first.signal.aborted ? second : first).abort(status),
    )
  }
  return { first: first.signal, second: second.signal }
}

/** Returns whether the pause is on record. */
export function pauseForInterrupt(cluster: Cluster, id: string): Promise<boolean> {
  return endsWithin(cluster.commit(id, { type: 'pause', cause: 'interrupt', request: randomUUID() }), PAUSE_WITHIN_MS)
}

/**
 * Gives time to the leaves and steps that would lose by being stopped: an open hold would be charged in full for nothing,
 * and a leaf with `takeover: false` would never run again. Letting them end spends nothing more.
 */
export async function awaitPaidLeaves(
  cluster: Cluster,
  id: string,
  app: App,
  withinMs: number,
  skip: AbortSignal,
): Promise<void> {
  const once = new Set(
    app.actors.filter((actor) => 'takeover' in actor && actor.takeover === false).map(({ name }) => name),
  )
  const reader = new JournalReader(cluster.record(id))
  const isPaying = (node: string) => reader.holdsOf(node).some((held) => DIMENSIONS.some((name) => held[name]))
  const wouldLose = ({ id: node, kind, state, actor }: NodeView) =>
    state === 'running' && ((kind === 'executor' && once.has(actor)) || isPaying(node))
  const look = async () => (await reader.view({ previews: true })).nodes.filter(wouldLose).length
  const until = performance.now() + withinMs

  let left = await look()
  if (left > 0)
    console.error(
      `Waiting up to ${duration(withinMs)} for ${count(left, 'task')} already paid for. Ctrl-C again stops now.`,
    )
  while (left > 0 && !skip.aborted && performance.now() < until) left = await delay(LOOK_EVERY_MS).then(look)
  if (left > 0)
    console.error(
      `Stopping ${count(left, 'task')}: open holds are charged in full, and what has "takeover: false" is given up.`,
    )
}
