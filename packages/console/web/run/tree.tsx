import type { Row } from '../../src/api.js'
import { count, duration } from '../format.js'
import { BudgetBar, Spend } from '../parts/budget-bar.js'
import { Status } from '../parts/status.js'
import { Outline } from './outline.js'
import { type ShownRun, stateOf, useDimension } from './run.js'
import { UnitSwitch } from './unit-switch.js'

export function Tree({ run }: { run: ShownRun }) {
  const [, dimension] = useDimension(run)
  const [spent = 0, held = 0] = (dimension && run.root.budget[dimension]) ?? []
  function cells(row: Row) {
    const { note, host, restarts, spawnedAt, settledAt = run.now } = row
    const figures = dimension && row.budget[dimension]
    return (
      <>
        <Status plain state={stateOf(row)} />
        <span class="clip note" title={note}>
          {restarts && <span class="chip warn">{count(restarts, 'restart')}</span>} <span class="dim">{note}</span>
        </span>
        <span class="clip dim mono host" title={host}>
          {host}
        </span>
        <span class="number time">{duration(settledAt - spawnedAt)}</span>
        <span class="budget">
          {figures && (
            <>
              <Spend dimension={dimension} figures={figures} />
              <BudgetBar dimension={dimension} figures={figures} scale={spent + held} />
            </>
          )}
        </span>
      </>
    )
  }
  const head = (
    <>
      <span>State</span>
      <span class="note" />
      <span class="host">Host</span>
      <span class="number time">Time</span>
      <span class="number">
        <UnitSwitch run={run} />
      </span>
    </>
  )
  return <Outline run={run} kind="tree" head={head} cells={cells} />
}
