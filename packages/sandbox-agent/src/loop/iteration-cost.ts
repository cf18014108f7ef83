import { CoppiceError } from '@coppice/actor-core'
import { formatUsage, type Hold, type Usage } from '@coppice/supervisor'
import { add, type SpendContext, SpendTracker } from './spend-tracker.js'

const REPORTED = ['tokens', 'usd'] as const

/** The cost of one iteration: the iteration itself, its calls through the gateway, and what its session reports. */
export class IterationCost {
  readonly tracker: SpendTracker
  readonly #hold: Hold
  readonly #reported: Usage = {}

  /** Throws `BUDGET_EXHAUSTED` unless the iteration can be paid for. */
  static async open(source: SpendContext, maxCost: Usage | undefined, signal: AbortSignal): Promise<IterationCost> {
    const tracker = new SpendTracker(source)
    return new IterationCost(tracker, await tracker.hold({ ...maxCost, iterations: 1 }, { signal }))
  }

  private constructor(tracker: SpendTracker, hold: Hold) {
    this.tracker = tracker
    this.#hold = hold
  }

  /** What is held is settled at the end. The rest is charged now. Throws if the turn must stop. */
  async report(usage: Usage): Promise<void> {
    const { amount } = this.#hold
    const unheld: Usage = {}
    for (const dimension of REPORTED) {
      if (usage[dimension] === undefined) continue
      const into = amount[dimension] ? this.#reported : unheld
      into[dimension] = add(into[dimension], usage[dimension])
    }
    if (Object.keys(unheld).length > 0) await this.tracker.meter(unheld)
    if (REPORTED.some((dimension) => this.#isOver(dimension))) {
      throw new CoppiceError(
        'MAX_COST',
        `The turn has spent ${formatUsage(this.#reported)}, which is over its maxCost.`,
      )
    }
  }

  /** A turn that was cut short may have spent more than it had reported, so it is charged all that was held. */
  async close(turn: 'never began' | 'cut short' | 'whole'): Promise<void> {
    const known = REPORTED.filter((dimension) => turn === 'whole' || this.#isOver(dimension))
    const actual: Usage = turn === 'never began' ? { tokens: 0, usd: 0 } : {}
    for (const dimension of known) if (dimension in this.#reported) actual[dimension] = this.#reported[dimension]
    // A charge that does not fit is on the tracker's record, and ends the loop from there.
    await this.#hold.settle({ ...actual, iterations: 1 }).catch(() => {})
    await this.tracker.settled()
  }

  #isOver(dimension: keyof Usage): boolean {
    return (this.#reported[dimension] ?? 0) > (this.#hold.amount[dimension] ?? 0)
  }
}
