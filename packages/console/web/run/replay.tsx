import { count, duration, percent } from '../format.js'
import { useQuery } from '../query.js'
import type { ShownRun } from './run.js'

export function Replay({ run: { events, event, root, isLive } }: { run: ShownRun }) {
  const [{ at }, change] = useQuery()
  const position = Math.min(Number(at ?? events), events)
  const moveTo = (seq: number) => change({ at: seq >= events ? undefined : `${seq}` })
  return (
    <div class={`replay ${at === undefined ? '' : 'past'}`}>
      {at === undefined ? (
        <span class={`status ${isLive ? 'busy' : 'idle'}`}>{isLive ? 'Live' : 'Replay'}</span>
      ) : (
        <button type="button" onClick={() => moveTo(events)}>
          Back to now
        </button>
      )}
      <input
        type="range"
        aria-label="Replay"
        aria-valuetext={`event ${position} of ${events}`}
        style={{ '--played': percent(position - 1, events - 1) }}
        min={1}
        max={events}
        value={position}
        onInput={(input) => moveTo(input.currentTarget.valueAsNumber)}
      />
      <span class="number">
        {count(position)} <span class="dim">/ {count(events)}</span>
      </span>
      <span class="clip moment" title={event.summary}>
        <span class="dim">+{duration(event.at - root.spawnedAt)}</span> {event.summary}
      </span>
    </div>
  )
}
