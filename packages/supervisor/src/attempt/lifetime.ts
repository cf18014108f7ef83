import { StoppedError } from '../errors.js'
import { createController } from './controller.js'

/** The `lifetime` of a leaf or a step. Most never ask for it, so it is made when they do. */
export class Lifetime {
  readonly #told: (() => AbortSignal) | undefined
  #controller: AbortController | undefined
  #ended = false

  constructor(told?: () => AbortSignal) {
    this.#told = told
  }

  get signal(): AbortSignal {
    if (this.#controller) return this.#controller.signal
    const controller = createController()
    const told = this.#told?.()
    this.#controller = controller
    if (told?.aborted) controller.abort(told.reason)
    else told?.addEventListener('abort', () => controller.abort(told.reason), { signal: controller.signal })
    if (this.#ended) this.end()
    return controller.signal
  }

  end(): void {
    this.#ended = true
    this.#controller?.abort(new StoppedError('ATTEMPT_ENDED', 'The leaf or step that this ctx belongs to has ended.'))
  }
}
