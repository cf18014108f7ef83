import { graphlib, layout } from '@dagrejs/dagre'
import type { ComponentChildren } from 'preact'
import { useMemo } from 'preact/hooks'

const SIZE = { width: 188, height: 60 }
const MARGIN = 24

export interface DiagramEdge {
  from: string
  to: string
  label?: string
}

function arrange(ids: string[], edges: DiagramEdge[]) {
  const graph = new graphlib.Graph().setGraph({
    rankdir: 'LR',
    nodesep: 20,
    ranksep: 64,
    marginx: MARGIN,
    marginy: MARGIN,
  })
  // It puts the last first.
  for (const id of ids.toReversed()) graph.setNode(id, { ...SIZE })
  for (const { from, to, label } of edges.toReversed())
    graph.setEdge(from, to, label ? { width: 56, height: 1, labelpos: 'c' } : {})
  layout(graph)
  return graph
}

/** A smooth line through points that go from left to right. */
function curve(points: { x: number; y: number }[]): string {
  return points
    .map(({ x, y }, index) => {
      const last = points[index - 1]
      return last ? `C${(last.x + x) / 2} ${last.y} ${(last.x + x) / 2} ${y} ${x} ${y}` : `M${x} ${y}`
    })
    .join('')
}

/** Cards that are laid out from left to right, with an arrow for each edge. */
export function Diagram({
  ids,
  edges,
  label,
  card,
}: {
  ids: string[]
  edges: DiagramEdge[]
  label: string
  card(id: string): ComponentChildren
}) {
  const graph = useMemo(() => arrange(ids, edges), [JSON.stringify([ids, edges])])
  const { width = 0, height = 0 } = graph.graph()
  const side = (id: string, sign: number) => ({ x: graph.node(id).x + (sign * SIZE.width) / 2, y: graph.node(id).y })
  return (
    // biome-ignore lint/a11y/noNoninteractiveTabindex: it scrolls, so the keyboard must reach it.
    <section class="diagram" aria-label={label} tabIndex={0}>
      <div class="sheet" style={{ width: `${width}px`, height: `${height}px` }}>
        <svg width={width} height={height} aria-hidden="true">
          <marker id="arrow" viewBox="0 0 8 8" refX="8" refY="4" markerWidth="6" markerHeight="6" orient="0">
            <path d="M0 0L8 4L0 8z" />
          </marker>
          {edges.map(({ from, to, label: word }) => {
            const { points = [], x, y } = graph.edge(from, to)
            const through = word
              ? [
                  { x: x - 28, y },
                  { x: x + 28, y },
                ]
              : points.length > 3
                ? points.slice(1, -1)
                : []
            return (
              <g key={`${from} ${to}`} class={word}>
                <path class="edge" d={curve([side(from, 1), ...through, side(to, -1)])} marker-end="url(#arrow)" />
                {word && (
                  <text x={x} y={y - 6}>
                    {word}
                  </text>
                )}
              </g>
            )
          })}
        </svg>
        {ids.map((id) => (
          <div
            key={id}
            class="place"
            style={{
              left: `${side(id, -1).x}px`,
              top: `${graph.node(id).y - SIZE.height / 2}px`,
              width: `${SIZE.width}px`,
              height: `${SIZE.height}px`,
            }}
          >
            {card(id)}
          </div>
        ))}
      </div>
    </section>
  )
}
