// The run's nodes as a tree that folds. Only the rows in sight are in the page, so its size hardly matters.
import type { ComponentChildren } from 'preact'
import { useEffect, useLayoutEffect, useMemo, useRef, useState } from 'preact/hooks'
import type { Row } from '../../src/api.js'
import { count } from '../format.js'
import { useQuery } from '../query.js'
import { NodePanel } from './node-panel.js'
import type { ShownRun } from './run.js'

const ROW_PX = 32
const SPARE_ROWS = 12
const INDENT_PX = 18

function childrenOf(rows: Row[]): Map<string | null, Row[]> {
  const children = new Map<string | null, Row[]>()
  for (const row of rows) if (!children.get(row.parent)?.push(row)) children.set(row.parent, [row])
  return children
}

function inOrder(children: Map<string | null, Row[]>, folded: ReadonlySet<string>): Row[] {
  const shown: Row[] = []
  const visit = (row: Row) => {
    shown.push(row)
    if (!folded.has(row.id)) children.get(row.id)?.forEach(visit)
  }
  children.get(null)?.forEach(visit)
  return shown
}

function useWindow() {
  const scroller = useRef<HTMLDivElement>(null)
  // Until it is measured, it has no more rows than could be on the screen.
  const [[first, size], setWindow] = useState([0, Math.ceil(innerHeight / ROW_PX) - SPARE_ROWS])
  const measure = () => {
    const { scrollTop = 0, clientHeight = 0 } = scroller.current ?? {}
    setWindow([Math.floor(scrollTop / ROW_PX), Math.ceil(clientHeight / ROW_PX)])
  }
  useEffect(() => {
    const observer = new ResizeObserver(measure)
    observer.observe(scroller.current as Element)
    return () => observer.disconnect()
  }, [])
  return { scroller, measure, from: Math.max(0, first - SPARE_ROWS), to: first + size + SPARE_ROWS, size }
}

export function Outline({
  run,
  kind,
  head,
  cells,
}: {
  run: ShownRun
  kind: string
  head: ComponentChildren
  cells(row: Row): ComponentChildren
}) {
  const [{ node: selected }, change] = useQuery()
  const [folded, setFolded] = useState<ReadonlySet<string>>(new Set())
  const children = useMemo(() => childrenOf(run.rows), [run.rows])
  const rows = useMemo(() => inOrder(children, folded), [children, folded])
  const index = useMemo(() => rows.findIndex(({ id }) => id === selected), [rows, selected])
  const { scroller, measure, from, to, size } = useWindow()

  useLayoutEffect(() => {
    const list = scroller.current as HTMLElement
    if (index >= 0)
      list.scrollTop = Math.min(index * ROW_PX, Math.max(list.scrollTop, (index + 1) * ROW_PX - list.clientHeight))
  }, [selected])

  const fold = (id: string, isFolded: boolean) =>
    setFolded(new Set(isFolded ? [...folded, id] : [...folded].filter((each) => each !== id)))

  function onKeyDown(event: KeyboardEvent) {
    const row = rows[index]
    const goTo = (place: number) => change({ node: rows[Math.max(0, Math.min(place, rows.length - 1))]?.id })
    const isOpen = row && children.has(row.id) && !folded.has(row.id)
    const action = {
      ArrowDown: () => goTo(index + 1),
      ArrowUp: () => goTo(index - 1),
      PageDown: () => goTo(index + size),
      PageUp: () => goTo(index - size),
      Home: () => goTo(0),
      End: () => goTo(rows.length),
      ArrowRight: () => (row && !isOpen ? fold(row.id, false) : goTo(index + 1)),
      ArrowLeft: () => (row && isOpen ? fold(row.id, true) : change({ node: row?.parent ?? row?.id })),
      Escape: () => change({ node: undefined }),
    }[event.key]
    if (!action || event.altKey || event.metaKey) return
    event.preventDefault()
    action()
  }

  function onClick({ target }: MouseEvent) {
    const id = (target as Element).closest<HTMLElement>('[data-node]')?.dataset.node
    if (id !== undefined && (target as Element).matches('.twist')) fold(id, !folded.has(id))
    else if (id !== undefined) change({ node: id })
  }

  return (
    <>
      <div class={`outline ${kind}`}>
        <div class="row head">
          <span>Node</span>
          {head}
        </div>
        <div
          class="rows"
          ref={scroller}
          role="tree"
          aria-label="Nodes"
          tabIndex={0}
          aria-activedescendant={index >= from && index < to ? `node-${selected}` : undefined}
          onScroll={measure}
          onKeyDown={onKeyDown}
          onClick={onClick}
        >
          <div role="none" style={{ height: `${rows.length * ROW_PX}px` }}>
            {rows.slice(from, to).map((row, offset) => {
              const { id, depth, label } = row
              const below = children.get(id)?.length
              return (
                // biome-ignore lint/a11y/useFocusableInteractive: the tree keeps the focus, and names its active row.
                <div
                  key={id}
                  id={`node-${id}`}
                  data-node={id}
                  class="row"
                  role="treeitem"
                  aria-level={depth + 1}
                  aria-selected={id === selected}
                  aria-expanded={below ? !folded.has(id) : undefined}
                  style={{ top: `${(from + offset) * ROW_PX}px` }}
                >
                  <span class="name" style={{ paddingLeft: `${Math.min(depth, 12) * INDENT_PX}px` }}>
                    <span class={below ? 'twist' : 'leaf'} />
                    <span class={`clip ${row.kind}`}>{label}</span>
                    <span class="dim">#{id}</span>
                    {below && folded.has(id) && <span class="chip idle">{count(below)}</span>}
                  </span>
                  {cells(row)}
                </div>
              )
            })}
          </div>
        </div>
      </div>
      {selected !== undefined && <NodePanel run={run} id={selected} />}
    </>
  )
}
