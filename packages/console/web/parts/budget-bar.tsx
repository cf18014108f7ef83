import type { Dimension, Figures } from '../../src/api.js'
import { amount, percent } from '../format.js'

/** Spent, held and free. With no limit of its own, it is drawn against `scale`, and has no track. */
export function BudgetBar({
  dimension,
  figures: [spent, held, limit],
  scale = 0,
}: {
  dimension: Dimension
  figures: Figures
  scale?: number
}) {
  const all = Math.max(limit ?? scale, spent + held)
  const show = (value: number) => amount(dimension, value)
  const rest =
    limit === null
      ? 'no limit of its own'
      : spent > limit
        ? `${show(spent - limit)} over`
        : `${show(Math.max(0, limit - spent - held))} free`
  const label = `${show(spent)} spent, ${show(held)} held, ${rest}`
  return (
    <span
      class={`bar ${limit === null ? 'open' : spent > limit ? 'over' : ''}`}
      role="img"
      aria-label={label}
      title={label}
    >
      <span class="spent" style={{ width: percent(spent, all) }} />
      <span class="held" style={{ width: percent(held, all) }} />
    </span>
  )
}

export function Spend({ dimension, figures: [spent, , limit] }: { dimension: Dimension; figures: Figures }) {
  return (
    <span class="spend">
      {amount(dimension, spent)}
      {limit !== null && <span class="dim"> / {amount(dimension, limit)}</span>}
    </span>
  )
}
