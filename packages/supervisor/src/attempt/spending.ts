import { InputError, parse } from '@coppice/actor-core'
import { z } from 'zod'
import {
  type Amounts,
  DIMENSIONS,
  type Dimension,
  formatUsage,
  toAmounts,
  toUsage,
  type Usage,
} from '../budget/amounts.js'
import { shortOf } from '../budget/shortfall.js'
import { reviveError } from '../error-info.js'
import { StoppedError } from '../errors.js'
import type { OwnerOperation } from '../record/operations.js'
import { endingError } from '../record/to-settled.js'
import type { CallHold, CallHoldOptions, Hold } from '../types/context.js'
import type { Attempt } from './attempt.js'

/** A hold that waits for others keeps its turn by asking, and so also notices a top-up or a refund. */
const ASK_EVERY_MS = 1_000

const optionsSchema = z.strictObject({
  atLeast: z.unknown().optional(),
  unknown: z.array(z.enum(DIMENSIONS)).optional(),
  model: z.string().optional(),
  signal: z.instanceof(AbortSignal).optional(),
  share: z.unknown().optional(),
  isRough: z.boolean().optional(),
})

/** The holds and charges of one leaf, or of one step. */
export class Spending {
  readonly #attempt: Attempt
  readonly #open = new Set<Hold>()
  #closed = false

  constructor(attempt: Attempt) {
    this.#attempt = attempt
  }

  async hold(max: Usage, options?: CallHoldOptions): Promise<CallHold> {
    if (options !== undefined) parse(optionsSchema, options, 'INVALID_OPTION', 'The hold')
    const { atLeast, unknown, model, signal, isRough, share: given } = options ?? {}
    const amounts = toAmounts(max, 'The hold')
    const least = atLeast && toAmounts(atLeast, "The hold's atLeast")
    if (least && DIMENSIONS.some((dimension) => (least[dimension] ?? 0) > (amounts[dimension] ?? 0))) {
      throw new InputError('INVALID_BUDGET', "The hold's atLeast is more than the hold itself.")
    }
    const id = this.#attempt.nextHoldId()
    const share = given && {
      ...given,
      alone: toAmounts(given.alone, 'The share'),
      beside: toAmounts(given.beside, 'The share'),
    }
    const { amounts: held, room } = await this.#reserve(
      { type: 'hold', hold: id, amounts, least, unknown, share, isRough, model: model?.slice(0, 128).toWellFormed() },
      signal,
    )

    const hold: CallHold = {
      amount: toUsage(held),
      ...(room && { room: toUsage(room) }),
      settle: async (actual = {}, details = {}) => {
        const reported = toAmounts(actual, 'The usage')
        const cachedTokens = toAmounts({ tokens: details.cachedTokens }, 'cachedTokens').tokens || undefined
        if (!this.#open.delete(hold)) return
        const isGuess = (dimension: Dimension) =>
          (held[dimension] || unknown?.includes(dimension)) && reported[dimension] === undefined
        await this.#charge({
          amounts: { ...held, ...reported },
          hold: id,
          estimated: DIMENSIONS.some(isGuess) || undefined,
          cachedTokens,
        })
      },
    }
    this.#open.add(hold)
    if (!this.#closed) return hold
    // Granted after the step that asked for it had ended. Nothing was spent under it, since nobody has it.
    await hold.settle({ tokens: 0, usd: 0, iterations: 0 })
    throw new StoppedError('ATTEMPT_ENDED', 'The step that asked for this hold has ended.')
  }

  async meter(usage: Usage): Promise<void> {
    await this.#charge({ amounts: toAmounts(usage, 'The usage') })
  }

  /** Charges the holds that are still open in full. The record does the same for a whole attempt when it ends. */
  forfeit(): void {
    this.#closed = true
    for (const hold of this.#open) hold.settle().catch(() => {})
  }

  async #reserve(
    op: OwnerOperation & { type: 'hold' },
    signal: AbortSignal | undefined,
  ): Promise<{ amounts: Amounts; room?: Amounts }> {
    const attempt = this.#attempt
    const { actor } = attempt.assignment
    attempt.throwIfInterrupted()
    signal?.throwIfAborted()
    const stir = () => attempt.stir()
    signal?.addEventListener('abort', stir)
    let asking: NodeJS.Timeout | undefined
    const { amounts, room, tight, stop, limited, shortfall } = await attempt
      .writeUntil(op, ({ wait, since }) => {
        op.since = since
        if (since) asking ??= setInterval(stir, ASK_EVERY_MS)
        return !wait || signal?.aborted === true
      })
      .finally(() => {
        clearInterval(asking)
        signal?.removeEventListener('abort', stir)
      })

    if (amounts) return { amounts, room }
    if (tight)
      throw new InputError(
        'BOUND_TOO_ROUGH',
        'This rough hold would take a large part of the budget. Ask again with a closer amount, and without isRough.',
      )
    if (stop) throw reviveError(endingError(actor, stop.reason, stop.why))
    if (limited)
      throw new InputError('UNKNOWN_COST', `${actor} cannot tell what it will spend in ${limited}, which has a limit.`)
    if (shortfall)
      throw shortOf(`${actor} cannot hold ${formatUsage(toUsage(op.least ?? op.amounts))}`, toUsage(shortfall))
    throw signal?.reason
  }

  async #charge(charge: Omit<OwnerOperation & { type: 'charge' }, 'type'>): Promise<void> {
    const { amounts } = charge
    const attempt = this.#attempt
    const { shortfall, paused } = await attempt.write({ type: 'charge', ...charge })
    if (shortfall)
      throw shortOf(`${attempt.assignment.actor} spent ${formatUsage(toUsage(amounts))}`, toUsage(shortfall))
    if (paused) await attempt.writeUntil({ type: 'proceed' }, ({ wait }) => !wait)
  }
}
