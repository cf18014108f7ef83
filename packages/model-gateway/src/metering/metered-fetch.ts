import { InputError } from '@coppice/actor-core'
import { toCallerRequest } from './caller-request.js'
import { type BudgetContext, Meter } from './meter.js'
import { checkMeterOptions, type MeterOptions } from './meter-options.js'
import { MeteredCall } from './metered-call.js'

/** A `fetch` whose calls are paid for by `ctx`, whoever makes them. */
export function fetchChargedTo(ctx: BudgetContext, options: MeterOptions): typeof fetch {
  const checked = checkMeterOptions(options)
  return async (input, init) => new MeteredCall(ctx, checked, toCallerRequest(input, init)).make()
}

/**
 * A `fetch` for any model SDK or agent framework. It pays for each call through `ctx.hold` before it is sent, and
 * records each reply, so that a later attempt gets it back for free.
 *
 * @example
 * const openai = new OpenAI({ fetch: meteredFetch(ctx) })
 */
export function meteredFetch(ctx: BudgetContext, options: MeterOptions = {}): typeof fetch {
  if (typeof ctx?.hold !== 'function')
    throw new InputError('INVALID_OPTION', "meteredFetch needs a leaf's or a step's ctx.")
  const meter = Meter.of(ctx)
  const send = fetchChargedTo(ctx, options)
  if (!meter.hasCalled) meter.uncalledFetch = send
  return (input, init) => {
    // Some frameworks keep the first client that they are given, for the whole process. A leaf that has made a fetch of
    // its own, and whose calls arrive here instead, is charged through its own.
    const callers = Meter.current()
    if (callers !== meter && callers?.uncalledFetch) return callers.uncalledFetch(input, init)
    meter.hasCalled = true
    meter.uncalledFetch = undefined
    return send(input, init)
  }
}
