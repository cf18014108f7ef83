import { CoppiceError } from '@coppice/actor-core'
import type { Spent } from '../budget/amounts.js'
import { shortOf } from '../budget/shortfall.js'
import type { SpawnRefusal } from '../types/scope.js'
import type { DownReason, Settled, Verdict } from '../types/settled.js'
import { selectWinner } from './select-winner.js'

/** What `bestOfN` and `progressiveWidening` return. The search's verdict is the winner's. */
export interface SearchResult<Out = unknown> {
  winner: { index: number; label: string; out: Out; valid: boolean; score?: number }
  /** Every child, failed ones included, without its output: the run's view has those. */
  children: {
    id: string
    label: string
    status: 'done' | 'down'
    spent: Spent
    verdict?: Verdict
    reason?: DownReason
  }[]
}

export function toSearchResult<Out>(driver: string, children: Settled<Out>[]): SearchResult<Out> {
  const best = selectWinner(children)
  if (!best) {
    const cause = children[0]?.status === 'down' ? children[0].error : undefined
    throw new CoppiceError('NO_RESULT', `Every child of ${driver} is down. The first: ${cause?.message}`, { cause })
  }
  const { candidate, ...ranking } = best
  return {
    winner: { ...ranking, label: candidate.label, out: candidate.out },
    children: children.map((child) => {
      const { id, label, status, spent } = child
      return {
        id,
        label,
        status,
        spent,
        ...(child.status === 'down' ? { reason: child.reason } : child.verdict && { verdict: child.verdict }),
      }
    }),
  }
}

export const verdictOf = ({ winner: { valid, score } }: SearchResult): Verdict =>
  score === undefined ? { valid } : { valid, score }

export function refusedError(driver: string, { reason, shortfall }: SpawnRefusal): Error {
  const what = `${driver} cannot start its children`
  return shortfall ? shortOf(what, shortfall) : new CoppiceError('SPAWN_REFUSED', `${what}: ${reason}.`)
}
