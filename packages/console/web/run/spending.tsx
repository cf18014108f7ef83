import type { Dimension } from '../../src/api.js'
import { amount, count, DIMENSION_NAMES, duration, percent, ticksUpTo } from '../format.js'
import { Empty } from '../parts/notices.js'
import { type ShownRun, useDimension } from './run.js'
import { UnitSwitch } from './unit-switch.js'

function Chart({ run: { root, now, spending }, dimension }: { run: ShownRun; dimension: Dimension }) {
  const [spent = 0, , limit = null] = root.budget[dimension] ?? []
  // A cap that is far away would flatten the line.
  const showsCap = limit !== null && limit <= spent * 10
  const top = Math.max(spent, showsCap ? limit : 0) * 1.1 || 1
  const length = now - root.spawnedAt || 1
  const line = `M0 100${spending.map(([at, total]) => `H${(100 * (at - root.spawnedAt)) / length}V${100 - (100 * total[dimension]) / top}`).join('')}H100`
  return (
    <div
      class="chart"
      role="img"
      aria-label={`${DIMENSION_NAMES[dimension]} over time: ${amount(dimension, spent)} in ${duration(length)}`}
    >
      {ticksUpTo(top)
        .filter((value) => dimension === 'usd' || Number.isInteger(value))
        .map((value) => (
          <span key={value} class="level" style={{ bottom: percent(value, top) }}>
            <span>{amount(dimension, value)}</span>
          </span>
        ))}
      {ticksUpTo(length).map((ms) => (
        <span key={ms} class="mark" style={{ left: percent(ms, length) }}>
          {ms ? duration(ms) : 0}
        </span>
      ))}
      <svg viewBox="0 0 100 100" preserveAspectRatio="none" aria-hidden="true">
        <path class="area" d={`${line}V100z`} />
        <path class="line" d={line} />
      </svg>
      {showsCap && (
        <span class="cap" style={{ bottom: percent(limit, top) }}>
          cap {amount(dimension, limit)}
        </span>
      )}
    </div>
  )
}

export function Spending({ run }: { run: ShownRun }) {
  const [, dimension] = useDimension(run)
  if (!dimension || run.spending.length === 0) {
    return (
      <Empty title="Nothing has been spent">
        <p>What nodes hold and meter shows here as it is charged.</p>
      </Empty>
    )
  }
  return (
    <div class="padded">
      <div class="toolbar">
        <h2>Spending over time</h2>
        <UnitSwitch run={run} />
      </div>
      <Chart run={run} dimension={dimension} />
      {run.models.length > 0 && (
        <table>
          <thead>
            <tr>
              <th>Model</th>
              <th class="number">Calls</th>
              <th class="number">Tokens</th>
              <th class="number">Cache reads</th>
              <th class="number">Cost</th>
            </tr>
          </thead>
          <tbody>
            {run.models.map(({ model, calls, estimatedCalls, spent, cachedTokens }) => (
              <tr key={model}>
                <th scope="row">{model}</th>
                <td class="number">
                  {count(calls)} {estimatedCalls > 0 && <span class="dim">({count(estimatedCalls)} estimated)</span>}
                </td>
                <td class="number">{count(spent.tokens)}</td>
                <td class="number">{count(cachedTokens)}</td>
                <td class="number">{amount('usd', spent.usd)}</td>
              </tr>
            ))}
          </tbody>
        </table>
      )}
    </div>
  )
}
