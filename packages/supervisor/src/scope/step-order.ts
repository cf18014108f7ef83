// Steps of one name look alike in the journal. If branches of the code wait outside the scope, and then reach such steps in
// another order than before, each gets another's result. A branch has a number, from when in its turn it began to wait.
// A library may change those numbers from one process to the next, but not their order, so a changed number is no proof alone.
import type { Stored } from '../record/events.js'

const STEPS_KEPT = 1_000

/** Branches are numbered by the promises that were made before them. Raise this when a call on a scope makes more or fewer. */
const NUMBERING = 2

/** A step's branch, and how many earlier steps of its name came from later branches. This is stored. */
export type StepPlace = [branch: number, overtaken: number, numbering?: number]

interface LateStep {
  call: number
  branch: number
  /** The branch that made this call before. */
  was: number
}

export class StepOrder {
  /** By call. */
  readonly #results: Map<number, string | undefined> | undefined
  readonly #steps = new Map<string, LateStep[]>()

  /** With no history, every step is taken to have a result of its own. */
  constructor(history: Stored[] | undefined) {
    const steps = history?.flatMap((event) => (event.type === 'recorded' && event.effect === 'step' ? [event] : []))
    this.#results = steps && new Map(steps.map(({ call, value, error }) => [call, value ?? error]))
  }

  /** Notes a step that follows an outside wait. `before` is its place as it was recorded. */
  note(
    name: string,
    call: number,
    branch: number,
    before: StepPlace | undefined,
  ): { place: StepPlace; isSwapped: boolean } {
    const earlier = this.#steps.get(name) ?? []
    const overtaken = earlier.filter((step) => step.branch > branch).length
    const isRenumbered = before !== undefined && before[2] !== NUMBERING
    const step = { call, branch, was: before && !isRenumbered ? before[0] : branch }
    const moved = [...earlier, step].filter((each) => each.was !== each.branch)
    const isOutOfOrder = (before !== undefined && before[1] !== overtaken) || moved.some(({ was }) => was === branch)
    // It does no harm if all have the same result, or if none has one yet.
    const results = isOutOfOrder
      ? [...(isRenumbered ? earlier : moved), step].map((each) =>
          this.#results ? this.#results.get(each.call) : each.call,
        )
      : []
    this.#steps.set(name, [...earlier.slice(-STEPS_KEPT), step])
    return { place: [branch, overtaken, NUMBERING], isSwapped: new Set(results).size > 1 }
  }
}
