import type { ComponentChildren } from 'preact'
import { Empty } from '../parts/notices.js'
import { useQuery } from '../query.js'
import type { ShownRun } from './run.js'

/** A view of one of several nodes of a kind, and the way to choose which. */
export function OneOf({
  run,
  ids,
  kind,
  children,
}: {
  run: ShownRun
  ids: string[]
  kind: string
  children(id: string): ComponentChildren
}) {
  const [{ node }, change] = useQuery()
  const id = ids.find((each) => each === node) ?? ids[0]
  if (id === undefined)
    return (
      <Empty title={`No ${kind} so far`}>
        <p>At this point, none of the run's nodes has begun one.</p>
      </Empty>
    )
  const nameOf = (each: string) => `${run.rows[Number(each)]?.label} #${each}`
  return (
    <div class="column">
      <div class="toolbar strip">
        {ids.length === 1 ? (
          <span>
            The {kind} <strong>{nameOf(id)}</strong>
          </span>
        ) : (
          <select
            aria-label={`Which ${kind}`}
            value={id}
            onChange={(event) => change({ node: event.currentTarget.value })}
          >
            {ids.map((each) => (
              <option key={each} value={each}>
                {nameOf(each)}
              </option>
            ))}
          </select>
        )}
      </div>
      {children(id)}
    </div>
  )
}
