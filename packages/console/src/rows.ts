import type { NodeView, RunHistory, Stored } from '@coppice/supervisor'
import type { PackedRow, RowRemarks } from './api.js'
import { noteOn } from './words.js'

const ENDS_SPAN = new Set(['requeued', 'draining', 'restarting', 'continued', 'limited', 'settled'])

type NodeOutline = Awaited<ReturnType<RunHistory['outlineAt']>>['nodes'][number]

function remarksOn(view: NodeView): RowRemarks {
  const done = view.settled?.status === 'done' ? view.settled : undefined
  return { note: noteOn(view), invalid: done?.verdict?.valid === false || undefined, saved: done?.reused?.saved }
}

/** `events` are the node's own. `view` is left out for a node that is plainly done. */
export function toRow(node: NodeOutline, events: Stored[], view: NodeView | undefined, origin: number): PackedRow {
  const spans: PackedRow[8] = []
  let host: string | null = null
  for (const event of events) {
    const open = spans.at(-1)
    if (event.type === 'started') {
      spans.push([event.at - origin])
      host = event.worker
    } else if (open?.length === 1 && ENDS_SPAN.has(event.type)) open.push(event.at - origin)
  }
  const { id, parent, depth, kind, label, state, spawnedAt, settledAt, budget, restarts } = node
  const end = settledAt === undefined ? null : settledAt - origin
  const row: PackedRow = [id, parent, depth, kind, label, state, spawnedAt - origin, end, spans, host, restarts, budget]
  if (view) row.push(remarksOn(view))
  return row
}
