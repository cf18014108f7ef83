import { InputError } from '@coppice/actor-core'
import {
  byDimension,
  DIMENSIONS,
  type Dimension,
  formatUsage,
  fromUnits,
  type Spent,
  toAmounts,
} from '../budget/amounts.js'

/** What `compareCompute` gives. */
export interface ComputeComparison {
  equal: boolean
  totals: Record<string, Spent>
  mismatches: { dimension: Dimension; most: string; least: string; message: string }[]
}

/**
 * Checks that the arms of an experiment spent about the same, in iterations, tokens and dollars. An arm is a node's
 * result, which covers all beneath it, or a list of those. Children that failed count too. Arms match if the cheapest
 * is within `tolerance` of the most expensive.
 *
 * @example
 * const { equal, mismatches } = compareCompute({ flat: await flat.result(), widened: await widened.result() })
 */
export function compareCompute(
  arms: Record<string, { spent: Spent } | readonly { spent: Spent }[]>,
  { tolerance = 0.05 }: { tolerance?: number } = {},
): ComputeComparison {
  if (!(tolerance >= 0 && tolerance < 1))
    throw new InputError('INVALID_OPTION', `tolerance is ${tolerance}; give a fraction from 0 up to 1.`)
  const totals = Object.entries(arms).map(([arm, children]): [string, Spent] => {
    const amounts = [children].flat().map(({ spent }) => toAmounts(spent, `The spending of ${arm}`))
    return [
      arm,
      byDimension((dimension) =>
        fromUnits(
          dimension,
          amounts.reduce((sum, each) => sum + (each[dimension] ?? 0), 0),
        ),
      ),
    ]
  })
  if (totals.length < 2) throw new InputError('INVALID_OPTION', 'A comparison needs at least two arms.')

  const mismatches = DIMENSIONS.flatMap((dimension) => {
    const ranked = totals.map(([arm, spent]) => ({ arm, amount: spent[dimension] })).sort((a, b) => a.amount - b.amount)
    const [least, most] = [ranked[0], ranked.at(-1)] as [(typeof ranked)[0], (typeof ranked)[0]]
    if (most.amount - least.amount <= most.amount * tolerance) return []
    const show = ({ arm, amount }: typeof least) => `${arm} spent ${formatUsage({ [dimension]: amount })}`
    return [{ dimension, most: most.arm, least: least.arm, message: `${show(most)}, but ${show(least)}` }]
  })
  return { equal: mismatches.length === 0, totals: Object.fromEntries(totals), mismatches }
}
