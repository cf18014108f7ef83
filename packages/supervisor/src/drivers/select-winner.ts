import type { Verdict } from '../types/settled.js'

/** What `selectWinner` gives. */
export interface Winner<Candidate> {
  index: number
  candidate: Candidate
  /** False if nothing was valid, and this is only the best of a bad lot. */
  valid: boolean
  score?: number
}

/**
 * Picks the best of several results: valid first, then highest score, then lowest index. A candidate that is down
 * cannot win. One with no verdict counts as valid, and ranks below any that has a score. Gives `undefined` if all are
 * down.
 *
 * @example
 * const best = selectWinner(await scope.map(solve, [1, 2, 3]))
 */
export function selectWinner<Candidate extends { status?: string; verdict?: Verdict }>(
  candidates: readonly Candidate[],
): Winner<Exclude<Candidate, { status: 'down' }>> | undefined {
  const rank = ({ score }: { score?: number }) =>
    score === undefined || Number.isNaN(score) ? Number.NEGATIVE_INFINITY : score
  let best: Winner<Candidate> | undefined
  for (const [index, candidate] of candidates.entries()) {
    if (candidate.status === 'down') continue
    const { valid = true, score } = candidate.verdict ?? {}
    const next = { index, candidate, valid, ...(score !== undefined && { score }) }
    if (!best || (valid === best.valid ? rank(next) > rank(best) : valid)) best = next
  }
  return best as Winner<Exclude<Candidate, { status: 'down' }>> | undefined
}
