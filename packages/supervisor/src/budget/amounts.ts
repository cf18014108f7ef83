import { inspect } from 'node:util'
import { InputError, withCommas } from '@coppice/actor-core'

export const DIMENSIONS = ['tokens', 'usd', 'iterations'] as const
/** One kind of spending that a budget can limit. */
export type Dimension = (typeof DIMENSIONS)[number]

/** Amounts of tokens, dollars (`usd`) and iterations, to hold or to charge. */
export interface Usage {
  tokens?: number
  usd?: number
  iterations?: number
}

/** What has been spent, in every dimension. */
export type Spent = Required<Usage>

/**
 * Limits on what a node and all beneath it may spend. What is left out is drawn, as it is spent, from the nearest
 * ancestor that has a limit on it.
 */
export interface Budget extends Usage {
  /** A duration. It can shorten the parent's deadline, never extend it. */
  deadlineMs?: number
}

declare const whole: unique symbol
/** Usage as the ledger keeps it: whole numbers, with `usd` in billionths of a dollar. */
export type Amounts = Usage & { readonly [whole]?: true }

const UNITS: Spent = { tokens: 1, usd: 1e9, iterations: 1 }
/** About 300 years: the sum of a time and a duration stays exact. */
const MAX_DURATION_MS = 1e13

function refuse(what: string, problem: string): never {
  throw new InputError('INVALID_BUDGET', `${what} is not valid: ${problem}.`)
}

function toUnits(dimension: Dimension, amount: unknown, what: string): number {
  if (typeof amount !== 'number' || !Number.isFinite(amount) || amount < 0) {
    refuse(what, `${dimension} is ${inspect(amount)}, and must be a finite number, zero or more`)
  }
  if (UNITS[dimension] === 1 && !Number.isInteger(amount))
    refuse(what, `${dimension} is ${amount}, and must be a whole number`)
  // A cost too small to count is still not free.
  const units = amount === 0 ? 0 : Math.max(1, Math.round(amount * UNITS[dimension]))
  if (units > Number.MAX_SAFE_INTEGER) {
    refuse(what, `${dimension} is over the limit of ${Math.floor(Number.MAX_SAFE_INTEGER / UNITS[dimension])}`)
  }
  return units
}

function convert(usage: Usage, what: string, keys: readonly string[]): Amounts {
  if (typeof usage !== 'object' || usage === null)
    refuse(what, `it is ${inspect(usage)}, not an object like { tokens: 100 }`)
  for (const key of Object.keys(usage)) {
    if (!keys.includes(key)) refuse(what, `${JSON.stringify(key)} is not one of ${keys.join(', ')}`)
  }
  const amounts: Amounts = {}
  for (const dimension of DIMENSIONS) {
    if (usage[dimension] !== undefined) amounts[dimension] = toUnits(dimension, usage[dimension], what)
  }
  return amounts
}

/** Checks a user's figures. `what` opens the error's message: "The hold". */
export function toAmounts(usage: Usage, what: string): Amounts {
  return convert(usage, what, DIMENSIONS)
}

export function toDuration(ms: unknown, name: string, code = 'INVALID_OPTION'): number {
  if (typeof ms === 'number' && ms >= 0 && ms <= MAX_DURATION_MS) return Math.ceil(ms)
  throw new InputError(code, `${name} is ${inspect(ms)}, and must be a finite number of milliseconds, zero or more.`)
}

const BUDGET_KEYS = [...DIMENSIONS, 'deadlineMs']

export function splitBudget(budget: Budget | undefined): { limit?: Amounts; deadlineMs?: number } {
  if (budget === undefined) return {}
  const limit = convert(budget, 'The budget', BUDGET_KEYS)
  if (budget.deadlineMs === undefined) return { limit }
  return { limit, deadlineMs: toDuration(budget.deadlineMs, 'deadlineMs', 'INVALID_BUDGET') }
}

export function fromUnits(dimension: Dimension, units: number): number {
  return units / UNITS[dimension]
}

export function byDimension<T>(make: (dimension: Dimension) => T): Record<Dimension, T> {
  return { tokens: make('tokens'), usd: make('usd'), iterations: make('iterations') }
}

/** Adds to `sum`, in place. */
export function add(sum: Amounts, amounts: Amounts): Amounts {
  for (const dimension of DIMENSIONS) {
    if (amounts[dimension] !== undefined) sum[dimension] = (sum[dimension] ?? 0) + amounts[dimension]
  }
  return sum
}

/** What is left of each dimension that `limit` has. */
export function leftOf(limit: Amounts, spent: Amounts): Amounts {
  const left: Amounts = {}
  for (const dimension of DIMENSIONS) {
    if (limit[dimension] !== undefined) left[dimension] = Math.max(0, limit[dimension] - (spent[dimension] ?? 0))
  }
  return left
}

export function toSpent(amounts: Amounts): Spent {
  return byDimension((dimension) => fromUnits(dimension, amounts[dimension] ?? 0))
}

/** Keeps just the dimensions that `amounts` has. */
export function toUsage(amounts: Amounts): Usage {
  const usage: Usage = {}
  for (const dimension of DIMENSIONS) {
    if (amounts[dimension] !== undefined) usage[dimension] = fromUnits(dimension, amounts[dimension])
  }
  return usage
}

/** "120 tokens, $0.35" */
export function formatUsage(usage: Usage): string {
  const count = (amount: number, unit: string) => `${withCommas(amount)} ${unit}${amount === 1 ? '' : 's'}`
  const parts: string[] = []
  if (usage.tokens !== undefined) parts.push(count(usage.tokens, 'token'))
  if (usage.usd !== undefined) parts.push(`$${usage.usd.toFixed(9).replace(/0{1,7}$/, '')}`)
  if (usage.iterations !== undefined) parts.push(count(usage.iterations, 'iteration'))
  return parts.join(', ')
}
