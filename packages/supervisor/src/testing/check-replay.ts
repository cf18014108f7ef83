import { setTimeout as delay } from 'node:timers/promises'
import { createLogger } from '@coppice/actor-core'
import { Attempt, type RunAccess } from '../attempt/attempt.js'
import { trackOwners } from '../attempt/ownership.js'
import type { Cluster } from '../cluster.js'
import { type Definition, definitionOf } from '../definitions/actor.js'
import type { App } from '../definitions/app.js'
import { SubtreeReader } from '../journal/subtree-reader.js'
import type { Committer } from '../record/committer.js'
import type { StoredOutcome } from '../record/events.js'
import type { OwnerOperation } from '../record/operations.js'
import { type Packed, unpack, unpackUnstored } from '../record/payload.js'
import type { RunRecord } from '../record/run-record.js'
import { AgentWork } from '../scope/agent.js'
import { describeDifference } from '../scope/difference.js'
import { watchGlobalSources } from '../scope/global-sources.js'
import { type Life, readLives } from './lives.js'

/** How long code that has been given all that it can be may take to go on, as after a wait outside its scope. */
const PATIENCE_MS = 11_000

type Agent = Definition & { kind: 'agent' }
type LastWrite = { op: OwnerOperation; packed?: Packed }

/** Runs an agent against one history as a worker would, but with no step run and nothing written. */
async function replay(run: RunAccess, agent: Agent, life: Life, untilItEnds: boolean): Promise<LastWrite | undefined> {
  let last: LastWrite | undefined
  const commit = async (op: OwnerOperation, packed?: Packed) => {
    if (op.type === 'park' || op.type === 'finish') last ??= { op, packed }
    return {}
  }
  const { assignment, history } = life
  const attempt = new Attempt(
    { ...run, committer: { commit, post: commit } as unknown as Committer },
    { ...assignment, history: history.length },
    () => {},
  )
  const work = new AgentWork(
    attempt,
    { ...agent, validate: undefined },
    () => {},
    async () => [...history],
  )
  attempt.start(work)
  let waitedMs = 0
  while (!last && waitedMs < PATIENCE_MS && (untilItEnds || !work.hasCaughtUp || !work.isWaiting)) {
    await delay(waitedMs > 0 ? 10 : 0)
    waitedMs = work.isWaiting ? waitedMs + 10 : 0
  }
  const why = `the code waits, and does not ${work.hasCaughtUp ? 'end where it had ended' : 'make the next call in its journal'}`
  if (!last && waitedMs >= PATIENCE_MS) last = { op: { type: 'park', why } }
  attempt.abandon()
  return last
}

async function compareEndings(
  record: RunRecord,
  ending: NonNullable<Life['ending']>,
  outcome: StoredOutcome,
  packed?: Packed,
) {
  const was = ending.type === 'continued' ? ending.task : 'out' in ending ? ending.out : undefined
  const now = packed && unpackUnstored(packed)
  // Its `validate`, which is not run again, may be what failed.
  if (was === undefined) return undefined
  if (outcome.status === 'down') return `it had returned, and now throws "${Object(now).message}"`
  return was === outcome.out
    ? undefined
    : `it returns something else: ${describeDifference(await unpack(was, record.blobs), now)}`
}

/**
 * Replays each agent of a run against the app's code, and says how each differs that does. With `toTheEnd`, one that has
 * ended must also end in the same way.
 */
export async function checkReplay(cluster: Cluster, id: string, app: App, toTheEnd = false) {
  const record = cluster.record(id)
  const { nonce } = await record.state()
  const { channels, system, pacer, limiter } = cluster
  const [log, subtrees] = [createLogger('silent'), new SubtreeReader(record)]
  const run = { record, channels, system, pacer, limiter, subtrees, log, nonce, lease: '', graceMs: 0, isDry: true }
  const agents = new Map(app.actors.map((actor) => [actor.name, definitionOf(actor)]))
  const result = { replayed: 0, differences: [] as string[], unknown: new Set<string>() }

  watchGlobalSources()
  const stopTracking = trackOwners()
  try {
    for (const life of await readLives(record)) {
      const { actor, node } = life.assignment
      const agent = agents.get(actor)
      if (agent?.kind !== 'agent') {
        result.unknown.add(actor)
        continue
      }
      const ending = toTheEnd ? life.ending : undefined
      const { op, packed } = (await replay(run as unknown as RunAccess, agent, life, ending !== undefined)) ?? {}
      const difference =
        op?.type === 'park'
          ? op.why
          : op?.type === 'finish' && ending && (await compareEndings(record, ending, op.outcome, packed))
      if (difference) result.differences.push(`${actor} #${node} of run ${id}: ${difference}`)
      result.replayed++
    }
  } finally {
    stopTracking()
  }
  return result
}
