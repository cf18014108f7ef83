import { type Amounts, byDimension, type Dimension, fromUnits } from './amounts.js'

/** One dimension of a node's budget. At every instant, `granted + overrun = free + reserved + spent`. */
export interface Balance {
  /** What the node's spawn stated, plus top-ups; `null` if it draws on an ancestor. */
  limit: number | null
  /** The limit; or, without one or once the node has settled, just what it has taken. */
  granted: number
  free: number
  /** In open holds, and given to live children. */
  reserved: number
  spent: number
  /** By how much metered spending has passed the limit. */
  overrun: number
}

export interface Account {
  limit?: Amounts
  reserved: Amounts
  spent: Amounts
}

export function balancesOf(account: Account, settled: boolean): Record<Dimension, Balance> {
  return byDimension((dimension) => {
    const limit = account.limit?.[dimension]
    const reserved = account.reserved[dimension] ?? 0
    const spent = account.spent[dimension] ?? 0
    const used = reserved + spent
    const granted = limit === undefined ? used : settled ? Math.min(limit, used) : limit
    const show = (units: number) => fromUnits(dimension, units)
    return {
      limit: limit === undefined ? null : show(limit),
      granted: show(granted),
      free: show(Math.max(0, granted - used)),
      reserved: show(reserved),
      spent: show(spent),
      overrun: show(Math.max(0, used - granted)),
    }
  })
}
