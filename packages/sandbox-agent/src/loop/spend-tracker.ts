import { endsWithin, hasCode } from '@coppice/actor-core'
import { DIMENSIONS, type Hold, type Spent, type StepContext, type Usage, WorkState } from '@coppice/supervisor'

/** A model call that is cut off settles its hold a moment later. */
const SETTLE_WITHIN_MS = 5_000

export type SpendContext = Pick<StepContext, 'hold' | 'meter'>

/** For a loop outside a run: it has no limit, and spending is only counted. */
export const NO_LIMIT: SpendContext = {
  hold: async (max) => ({ amount: max, settle: async () => {} }),
  meter: async () => {},
}

/** Spends from a context, and counts what goes through. It is such a context itself, so trackers nest. */
export class SpendTracker implements SpendContext {
  readonly spent: Spent = { tokens: 0, usd: 0, iterations: 0 }
  /** The first refusal for want of money. */
  refusal: Error | undefined
  /** The first such refusal of a model call. */
  refusedCall: Error | undefined
  readonly #source: SpendContext
  readonly #open = new Set<Promise<void>>()

  constructor(source: SpendContext) {
    this.#source = source
  }

  readonly hold: SpendContext['hold'] = async (max, options) => {
    const held = await this.#watch(this.#source.hold(max, options)).catch((error) => {
      if (options?.model !== undefined && hasCode(error, 'BUDGET_EXHAUSTED')) this.refusedCall ??= error
      throw error
    })
    let close = () => {}
    const closed = new Promise<void>((resolve) => (close = resolve))
    this.#open.add(closed)
    const settle: Hold['settle'] = async (actual, details) => {
      if (!this.#open.delete(closed)) return
      this.#count({ ...held.amount, ...actual })
      await this.#watch(held.settle(actual, details)).finally(close)
    }
    return { ...held, settle }
  }

  readonly meter = async (usage: Usage): Promise<void> => {
    this.#count(usage)
    await this.#watch(this.#source.meter(usage))
  }

  async settled(): Promise<void> {
    await endsWithin(Promise.all(this.#open), SETTLE_WITHIN_MS)
  }

  #count(usage: Usage): void {
    for (const dimension of DIMENSIONS) this.spent[dimension] = add(this.spent[dimension], usage[dimension])
  }

  async #watch<T>(spending: Promise<T>): Promise<T> {
    try {
      return await spending
    } catch (error) {
      if (hasCode(error, 'BUDGET_EXHAUSTED')) this.refusal ??= error as Error
      throw error
    }
  }
}

/** The gateway sees only a tracker, so it cannot warn the leaf. Without the warning, `from` would reuse unfinished work. */
export function warnOfRefusedCall(ctx: SpendContext, refusal: Error | undefined): void {
  if (refusal)
    WorkState.of(ctx)?.warn({ code: 'CALL_REFUSED', message: `A model call was refused: ${refusal.message}` })
}

/** To the billionth of a dollar, as the ledger has it. */
export const add = (a = 0, b = 0) => Math.round((a + b) * 1e9) / 1e9
