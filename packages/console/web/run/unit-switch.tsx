import { DIMENSION_NAMES } from '../format.js'
import { type ShownRun, useDimension } from './run.js'

export function UnitSwitch({ run }: { run: ShownRun }) {
  const [all, chosen, choose] = useDimension(run)
  if (all.length < 2) return <span>{chosen ? DIMENSION_NAMES[chosen] : 'Budget'}</span>
  return (
    <fieldset class="segments small" aria-label="Unit">
      {all.map((each) => (
        <button key={each} type="button" aria-pressed={each === chosen} onClick={() => choose(each)}>
          {DIMENSION_NAMES[each]}
        </button>
      ))}
    </fieldset>
  )
}
