import { type StepContext, WorkState } from '@coppice/supervisor'
import type { ProviderFailure } from './provider-failure.js'
import { RecordedCalls } from './recorded-calls.js'
import { PartHasher } from './request-parts.js'

/** The part of a leaf's or a step's `ctx` that pays for model calls. */
export type BudgetContext = Pick<StepContext, 'hold' | 'lifetime'>

/** A context that is also told how each model call ended at the provider. A call that the caller gave up is left out. */
export type WatchingBudgetContext = BudgetContext & { onCallEnd?(failure: ProviderFailure | undefined): void }

const meters = new WeakMap<object, Meter>()

/** What all the model calls of one leaf or step share, however many clients it makes. */
export class Meter {
  /** Left out for a context that only passes its holds on to a leaf's, as a box's does. */
  readonly state: WorkState | undefined
  /** The cap at which its share cut off the last reply, which had been passed on. The next call gets all the room. */
  cutAt: number | undefined
  /** By model: a service tier that a reply has named, and that has no price. */
  readonly unknownTiers = new Map<string, string>()
  /** Its latest `meteredFetch`, until its own code has called any. */
  uncalledFetch: typeof fetch | undefined
  hasCalled = false
  /** How many of its calls are waiting for a hold, or for a reply to begin. */
  callsUnderWay = 0
  readonly hasher = new PartHasher()
  readonly #lifetime: AbortSignal
  #recorded: RecordedCalls | undefined

  static of(ctx: BudgetContext): Meter {
    const state = WorkState.of(ctx)
    const meter = meters.get(state ?? ctx.hold) ?? new Meter(state, ctx.lifetime)
    meters.set(state ?? ctx.hold, meter)
    return meter
  }

  /** That of the leaf or step whose code is running now, if it has one. */
  static current(): Meter | undefined {
    const state = WorkState.current()
    return state && meters.get(state)
  }

  private constructor(state: WorkState | undefined, lifetime: AbortSignal) {
    this.state = state
    this.#lifetime = lifetime
  }

  get recorded(): RecordedCalls | undefined {
    this.#recorded ??= this.state && new RecordedCalls(this.state, this.#lifetime)
    return this.#recorded
  }

  /** A refusal stands until another call is paid for. The end of one that was already on its way does not hide it. */
  noteCall(outcome: WorkState['lastCall'] | 'admitted'): void {
    const { state } = this
    if (state && outcome === 'admitted') state.lastCall = undefined
    else if (state && state.lastCall !== 'refused') state.lastCall = outcome as WorkState['lastCall']
  }
}
