import { type Amounts, DIMENSIONS, formatUsage, toAmounts, toUsage, type Usage } from '../budget/amounts.js'
import { shortOf } from '../budget/shortfall.js'
import type { Hold } from '../definitions/context.js'
import { reviveError } from '../error-info.js'
import { endingError } from '../settled.js'
import type { Attempt } from './attempt.js'

/** The holds and charges of one leaf, or of one step. */
export class Spending {
  readonly #attempt: Attempt
  readonly #open = new Set<Hold>()

  constructor(attempt: Attempt) {
    this.#attempt = attempt
  }

  async hold(max: Usage): Promise<Hold> {
    const attempt = this.#attempt
    const { actor } = attempt.assignment
    const held = toAmounts(max, 'The hold')
    attempt.throwIfInterrupted()
    const id = attempt.nextHoldId()
    const { stop, shortfall } = await attempt.writeUntil({ type: 'hold', hold: id, amounts: held }, ({ wait }) => !wait)
    if (stop) throw reviveError(endingError(actor, stop.reason, stop.why))
    if (shortfall) throw shortOf(`${actor} cannot hold ${formatUsage(toUsage(held))}`, toUsage(shortfall))

    const hold: Hold = {
      settle: async (actual = {}) => {
        const reported = toAmounts(actual, 'The usage')
        if (!this.#open.delete(hold)) return
        const estimated = DIMENSIONS.some((dimension) => held[dimension] && reported[dimension] === undefined)
        await this.#charge({ ...held, ...reported }, id, estimated || undefined)
      },
    }
    this.#open.add(hold)
    return hold
  }

  async meter(usage: Usage): Promise<void> {
    await this.#charge(toAmounts(usage, 'The usage'))
  }

  /** Charges the holds that are still open in full. The record does the same for a whole attempt when it ends. */
  forfeit(): void {
    for (const hold of this.#open) hold.settle().catch(() => {})
  }

  async #charge(amounts: Amounts, hold?: string, estimated?: boolean): Promise<void> {
    const attempt = this.#attempt
    const { shortfall, paused } = await attempt.write({ type: 'charge', hold, amounts, estimated })
    if (shortfall)
      throw shortOf(`${attempt.assignment.actor} spent ${formatUsage(toUsage(amounts))}`, toUsage(shortfall))
    if (paused) await attempt.writeUntil({ type: 'proceed' }, ({ wait }) => !wait)
  }
}
