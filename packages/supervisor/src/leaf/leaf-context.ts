import { type Logger, messageOf } from '@coppice/actor-core'
import type { ChannelSpec } from '@coppice/channel-store'
import type { Attempt } from '../attempt/attempt.js'
import { spawnProcess } from '../attempt/child-processes.js'
import { Lifetime } from '../attempt/lifetime.js'
import { OF_LEAF } from '../attempt/records.js'
import { Spending } from '../attempt/spending.js'
import { WorkState } from '../attempt/work-state.js'
import type { Usage } from '../budget/amounts.js'
import { pack } from '../record/payload.js'
import type { Blobs, ExecutorContext, HoldOptions } from '../types/context.js'
import { LeafInbox } from './leaf-inbox.js'
import { kindAndPlaceOf, Once } from './once.js'

/** Progress is journaled, so it is written at most this often. */
const PROGRESS_INTERVAL_MS = 250

/** The `ctx` of one attempt at a leaf. Its methods are bound, so they can be destructured. */
export class LeafContext implements ExecutorContext {
  readonly #attempt: Attempt
  readonly #lifetime = new Lifetime(() => this.#attempt.signal)
  #spending: Spending | undefined
  #inbox: LeafInbox | undefined
  #once: Once | undefined
  #unwritten: { value: unknown } | undefined
  #quiet: NodeJS.Timeout | undefined
  #closed = false
  #hasSignal = false

  constructor(attempt: Attempt) {
    this.#attempt = attempt
    attempt.state = new WorkState(
      attempt,
      { name: OF_LEAF, inherited: attempt.assignment.matched?.records },
      this.hold,
      attempt.warnings,
    )
  }

  get signal(): AbortSignal {
    this.#hasSignal = true
    return this.#attempt.signal
  }

  get lifetime(): AbortSignal {
    return this.#lifetime.signal
  }

  get attempt(): number {
    return this.#attempt.assignment.attempt
  }

  get idempotencyKey(): string {
    return this.#attempt.idempotencyKey
  }

  get blobs(): Blobs {
    const attempt = this.#attempt
    const { record, nonce } = attempt.run
    return {
      put: (bytes) => attempt.persist(() => record.putBlob(nonce, bytes)),
      get: (id) => attempt.persist(() => record.blobs.get(id)),
    }
  }

  get log(): Logger {
    return this.#attempt.log
  }

  readonly hold = (max: Usage, options?: HoldOptions) => this.#spend().hold(max, options)

  readonly meter = (usage: Usage) => this.#spend().meter(usage)

  readonly spawnProcess: ExecutorContext['spawnProcess'] = (...args) => {
    this.#hasSignal = true
    return spawnProcess(this.lifetime, ...args)
  }

  readonly emit = (value: unknown): void => this.#attempt.emit(value)

  readonly once = <Out>(key: string, fn: () => Promise<Out> | Out): Promise<Out> => {
    this.#once ??= new Once({
      records: (this.#attempt.state as WorkState).records,
      isStopping: () => this.#attempt.interruption !== undefined,
      hasSignal: () => this.#hasSignal,
      onError: (err) => this.log.warn(`A function under ctx.once threw ${kindAndPlaceOf(err)}`),
    })
    return this.#once.run(key, fn) as Promise<Out>
  }

  readonly receive = <Message>(options?: { timeoutMs?: number }) => {
    this.#inbox ??= new LeafInbox(this.#attempt)
    return this.#inbox.receive(options) as Promise<Message | undefined>
  }

  readonly progress = (value: unknown): void => {
    if (this.#closed) return
    this.#unwritten = { value }
    if (!this.#quiet) this.#writeProgress()
  }

  readonly channels = <Spec extends ChannelSpec>(name: string, spec: Spec) => this.#attempt.openChannels(name, spec)

  close(): void {
    this.#closed = true
    this.#lifetime.end()
    clearTimeout(this.#quiet)
    this.#writeProgress()
  }

  #spend(): Spending {
    this.#spending ??= new Spending(this.#attempt)
    return this.#spending
  }

  #writeProgress(): void {
    const unwritten = this.#unwritten
    this.#unwritten = this.#quiet = undefined
    if (!unwritten) return
    if (!this.#closed) this.#quiet = setTimeout(() => this.#writeProgress(), PROGRESS_INTERVAL_MS).unref()
    try {
      const packed = pack(unwritten.value, 'The progress')
      this.#attempt.post({ type: 'progress', value: packed.payload }, packed)
    } catch (error) {
      // Progress is for show, and is not worth failing paid work for.
      this.log.warn(messageOf(error))
    }
  }
}
