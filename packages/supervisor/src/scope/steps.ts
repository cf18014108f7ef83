import { AsyncLocalStorage } from 'node:async_hooks'
import { InputError } from '@coppice/actor-core'
import type { Attempt } from '../attempt/attempt.js'
import { Lifetime } from '../attempt/lifetime.js'
import { Spending } from '../attempt/spending.js'
import { describeError } from '../error-info.js'
import { pack } from '../record/payload.js'
import type { StepContext } from '../types/context.js'

export type StepFunction = (ctx: StepContext) => unknown

/** Tracking async context slows every promise in the process, so it is on only while some step is running. */
const currentStep = new AsyncLocalStorage<{ steps: Steps; name: string; running: boolean }>()
let stepsInProcess = 0

/** Runs the steps of one attempt at an agent, and records how each ends. */
export class Steps {
  readonly #attempt: Attempt
  readonly #signal: AbortSignal
  readonly #running = new Set<Promise<void>>()
  #recording = true

  constructor(attempt: Attempt, signal: AbortSignal) {
    this.#attempt = attempt
    this.#signal = signal
  }

  /** A replay skips a recorded step, and would skip the calls made inside it too. */
  assertOutside(): void {
    const step = currentStep.getStore()
    if (step?.steps !== this || !step.running) return
    throw new InputError(
      'SCOPE_IN_STEP',
      `The step "${step.name}" uses its agent's scope. Move that call out of the step.`,
    )
  }

  /** An `idle` step only waits. It has nothing to lose, so no handover waits for it. */
  start(call: number, name: string, fn: StepFunction, idle = false): void {
    const running = this.#run(call, name, fn).finally(() => this.#running.delete(running))
    if (!idle) this.#running.add(running)
  }

  /** What a step returns or throws from now on may be due to its signal, and must not be replayed as its result. */
  stopRecording(): void {
    this.#recording = false
  }

  /** Resolves when the steps that are running now have ended. */
  async ended(): Promise<void> {
    await Promise.all(this.#running)
  }

  async #run(call: number, name: string, fn: StepFunction): Promise<void> {
    const attempt = this.#attempt
    const spending = new Spending(attempt)
    const lifetime = new Lifetime(() => this.#signal)
    const ctx: StepContext = {
      signal: this.#signal,
      get lifetime() {
        return lifetime.signal
      },
      idempotencyKey: `${attempt.idempotencyKey}:${attempt.assignment.restarts}:${call}`,
      log: attempt.log,
      hold: (max, options) => spending.hold(max, options),
      meter: (usage) => spending.meter(usage),
    }
    const step = { steps: this, name, running: true }
    stepsInProcess++
    const [field, packed] = await Promise.resolve()
      .then(async () => ['value', pack(await currentStep.run(step, fn, ctx), `The result of step "${name}"`)] as const)
      .catch((error) => ['error', pack(describeError(error), 'The error')] as const)
    step.running = false
    if (--stepsInProcess === 0) currentStep.disable()

    lifetime.end()
    spending.forfeit()
    if (this.#recording) attempt.post({ type: 'record', call, effect: 'step', name, [field]: packed.payload }, packed)
  }
}
