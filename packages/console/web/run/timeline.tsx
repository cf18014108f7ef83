import type { Row } from '../../src/api.js'
import { duration, percent, ticksUpTo } from '../format.js'
import { toneOf } from '../parts/status.js'
import { Outline } from './outline.js'
import { type ShownRun, stateOf } from './run.js'

/** Each node's life as a line, and each of its attempts as a bar on it. */
export function Timeline({ run }: { run: ShownRun }) {
  const { root, now } = run
  const length = now - root.spawnedAt
  const between = (from: number, to = now) => ({
    left: percent(from - root.spawnedAt, length),
    width: percent(to - from, length),
  })

  function cells(row: Row) {
    const { spawnedAt, settledAt, spans } = row
    const state = stateOf(row)
    const label = `${state}, from ${duration(spawnedAt - root.spawnedAt)}, for ${duration((settledAt ?? now) - spawnedAt)}`
    return (
      <span class="lane" role="img" aria-label={label} title={label}>
        <span class={`life ${toneOf(state)}`} style={between(spawnedAt, settledAt)} />
        {spans.map(([from, to], index) => (
          <span
            key={index}
            class={`span ${index < spans.length - 1 ? 'warn' : toneOf(state)}`}
            style={between(from, to)}
          />
        ))}
      </span>
    )
  }
  const head = (
    <span class="lane">
      {ticksUpTo(length * 0.95).map((ms) => (
        <span key={ms} class="tick" style={{ left: percent(ms, length) }}>
          {ms ? duration(ms) : 0}
        </span>
      ))}
    </span>
  )
  return <Outline run={run} kind="timeline" head={head} cells={cells} />
}
