import { CoppiceError } from '@coppice/actor-core'
import { formatUsage, type Hold, type Usage } from '@coppice/supervisor'
import { add, Purse, type Spender } from './purse.js'

const REPORTED = ['tokens', 'usd'] as const

/** The cost of one iteration: the iteration itself, its calls through the gateway, and what its session reports. */
export class Bill {
  readonly purse: Purse
  readonly #hold: Hold
  readonly #reported: Usage = {}

  /** Throws `BUDGET_EXHAUSTED` unless the iteration can be paid for. */
  static async open(spender: Spender, maxCost: Usage | undefined, signal: AbortSignal): Promise<Bill> {
    const purse = new Purse(spender)
    return new Bill(purse, await purse.hold({ ...maxCost, iterations: 1 }, { signal }))
  }

  private constructor(purse: Purse, hold: Hold) {
    this.purse = purse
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
    if (Object.keys(unheld).length > 0) await this.purse.meter(unheld)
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
    // A charge that does not fit is on the purse's record, and ends the loop from there.
    await this.#hold.settle({ ...actual, iterations: 1 }).catch(() => {})
    await this.purse.settled()
  }

  #isOver(dimension: keyof Usage): boolean {
    return (this.#reported[dimension] ?? 0) > (this.#hold.amount[dimension] ?? 0)
  }
}
