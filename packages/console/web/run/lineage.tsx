import type { LineageEntry, NodeDetail } from '../../src/api.js'
import { Diagram } from '../parts/diagram.js'
import { Pending } from '../parts/notices.js'
import { Status, toneOf } from '../parts/status.js'
import { OneOf } from './one-of.js'
import { type ShownRun, usePart } from './run.js'

function Boxes({ run, id }: { run: ShownRun; id: string }) {
  const loaded = usePart<NodeDetail>(run, `nodes/${id}`)
  if (!loaded.data) return <Pending loaded={loaded} what="the lineage" />
  const { lineage = [], settledAt } = loaded.data
  const entries = new Map(lineage.map((entry) => [`${entry.index}`, entry]))
  const edges = [...entries].flatMap(([to, { parentIndex, origin }]) =>
    entries.has(`${parentIndex}`) ? [{ from: `${parentIndex}`, to, label: origin }] : [],
  )

  function card(index: string) {
    const {
      status = settledAt ? 'down' : 'running',
      verdict,
      agent,
      boxId,
      hostId,
      fallback = '',
    } = entries.get(index) as LineageEntry
    const state = verdict?.valid === false ? 'invalid' : status
    return (
      <div class={`vertex ${toneOf(state)}`} title={`Box ${boxId}, on host ${hostId}. ${fallback}`}>
        <span>
          <strong class="clip">
            {index} · {agent}
          </strong>{' '}
          <span class="dim mono">{boxId.slice(0, 6)}</span>
        </span>
        <span>
          <Status plain state={state} />{' '}
          <span class="dim">{verdict?.score !== undefined && `score ${Number(verdict.score.toPrecision(4))}`}</span>
        </span>
      </div>
    )
  }
  return <Diagram label="The loop's iterations" ids={[...entries.keys()]} edges={edges} card={card} />
}

export function Lineage({ run }: { run: ShownRun }) {
  return (
    <OneOf run={run} ids={run.loops} kind="loop">
      {(id) => <Boxes run={run} id={id} />}
    </OneOf>
  )
}
