/**
 * Shares `free` slots among runs that all have work queued, so as to even out the slots that each has here.
 * A tie goes to the run that comes first. Returns how many each gets, in the order given.
 */
export function fairShare(free: number, using: readonly number[]): number[] {
  const shares = using.map(() => 0)
  let left = using.length > 0 ? free : 0
  while (left > 0) {
    const totals = using.map((used, index) => used + (shares[index] as number))
    const lowest = totals.reduce((a, b) => Math.min(a, b))
    const poorest = totals.flatMap((total, index) => (total === lowest ? [index] : []))
    const nextLevel = totals.reduce(
      (next, total) => (total > lowest ? Math.min(next, total) : next),
      Number.POSITIVE_INFINITY,
    )
    const each = Math.max(1, Math.min(nextLevel - lowest, Math.floor(left / poorest.length)))
    for (const index of poorest.slice(0, left)) {
      shares[index] = (shares[index] as number) + each
      left -= each
    }
  }
  return shares
}
