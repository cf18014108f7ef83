import { hasCode } from '@coppice/actor-core'
import { type Spent, toSpent, toUsage, type Usage } from '../budget/amounts.js'
import type { Cluster } from '../cluster.js'
import { statusOf } from '../journal/view.js'
import type { RunStatus } from '../types/view.js'

export interface RunSummary {
  id: string
  actor: string
  status: RunStatus
  startedAt: number
  endedAt?: number
  nodes: number
  spent: Spent
  limit: Usage
  /** Of a run that is done, and was judged. */
  valid?: boolean
}

/** The newest runs first. */
export async function listRuns(cluster: Cluster, limit: number): Promise<RunSummary[]> {
  return summariseRuns(cluster, await cluster.runs.list(limit))
}

export async function summariseRuns(cluster: Cluster, ids: string[]): Promise<RunSummary[]> {
  const summaries = ids.map(async (id): Promise<RunSummary[]> => {
    const record = cluster.record(id)
    // One run in a later format must not hide the others.
    const state = await record
      .find()
      .catch((error) => (hasCode(error, 'UNKNOWN_FORMAT') ? undefined : Promise.reject(error)))
    if (!state) return []
    const { actor, startedAt, nodes, result, paused, parked } = state
    const account = await record.rootAccount()
    const status = statusOf({ result, parked: parked > 0, paused: paused !== undefined })
    const ended = result && {
      endedAt: result.at,
      ...(result.status === 'done' && result.verdict && { valid: result.verdict.valid }),
    }
    return [
      {
        id,
        actor,
        status,
        startedAt,
        ...ended,
        nodes,
        spent: toSpent(account.spent),
        limit: toUsage(account.limit ?? {}),
      },
    ]
  })
  return (await Promise.all(summaries)).flat()
}
