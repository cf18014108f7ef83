import { DIMENSIONS, formatUsage, type NodeView, type RunView, type Spent, type Usage } from '@coppice/supervisor'
import { count, oneLine, table } from './terminal.js'

/** "30 of 100 tokens, $0.25": each dimension that has been used, or has a limit above zero. */
export function formatSpend(spent: Spent, limit: Usage = {}): string {
  return DIMENSIONS.flatMap((dimension) => {
    const [used, most] = [spent[dimension], limit[dimension]]
    const text = formatUsage({ [dimension]: used })
    if (most === undefined) return used > 0 ? [text] : []
    if (most === 0 && used === 0) return []
    return [`${text.split(' ')[0]} of ${formatUsage({ [dimension]: most })}`]
  }).join(', ')
}

export function formatNodeSpend({ budget, estimated }: NodeView): string {
  const pick = <T>(read: (balance: NodeView['budget']['usd']) => T) => ({
    tokens: read(budget.tokens),
    usd: read(budget.usd),
    iterations: read(budget.iterations),
  })
  const text = formatSpend(
    pick(({ spent }) => spent),
    pick(({ limit }) => limit ?? undefined),
  )
  const over = formatSpend(pick(({ overrun }) => overrun))
  const notes = [over && `${over} over`, estimated && 'partly estimated'].filter(Boolean)
  return notes.length > 0 ? `${text} (${notes.join('; ')})` : text
}

export function modelTable({ models }: RunView): string[] {
  if (models.length === 0) return []
  const rows = models
    .toSorted((a, b) => b.spent.usd - a.spent.usd || b.spent.tokens - a.spent.tokens)
    .map(({ model, calls, estimatedCalls, spent, cachedTokens }) => [
      oneLine(model, 60),
      count(calls),
      count(spent.tokens),
      count(cachedTokens),
      formatUsage({ usd: spent.usd }),
      estimatedCalls > 0 ? `${count(estimatedCalls, 'call')} estimated` : '',
    ])
  return [table([['MODEL', 'CALLS', 'TOKENS', 'CACHE READS', 'COST', ''], ...rows])]
}
