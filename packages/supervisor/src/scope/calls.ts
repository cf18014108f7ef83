import type { Attempt } from '../attempt/attempt.js'
import { createController } from '../attempt/controller.js'
import type { Effect, EventType, Stored } from '../record/events.js'
import type { WaitKind } from '../types/view.js'
import { scopeClosed } from './refusals.js'
import type { Replay } from './replay.js'
import { effectSignature, type Signature, waitSignature } from './signature.js'
import { Steps } from './steps.js'

/** An agent's journaled calls, as promises. */
export class Calls {
  readonly steps: Steps
  readonly #attempt: Attempt
  readonly #replay: Replay
  readonly #controller = createController()
  readonly #waits = new Set<(reason: Error) => void>()
  readonly #patches = new Set<string>()
  #closed = false

  constructor(attempt: Attempt, replay: Replay) {
    this.#attempt = attempt
    this.#replay = replay
    this.steps = new Steps(attempt, this.signal)
  }

  get signal(): AbortSignal {
    return this.#controller.signal
  }

  get now(): number {
    return this.#replay.now
  }

  /** Makes a call that one event answers. `read` runs as that event is handed over, before any later one. */
  make<Type extends EventType, T>(
    signature: Signature,
    issue: (call: number) => void,
    read: (event: Stored<Type>, value: unknown) => T,
  ): Promise<T> {
    return new Promise((resolve, reject) => {
      this.#check()
      this.#replay.call(signature, issue, (event, value) => {
        try {
          resolve(read(event as Stored<Type>, value))
        } catch (error) {
          reject(error)
        }
        return true
      })
    })
  }

  /** Makes a call that a `recorded` event answers. */
  record<T>(
    effect: Effect,
    name: string | undefined,
    issue: (call: number) => void,
    read: (event: Stored<'recorded'>, value: unknown) => T,
  ): Promise<T> {
    return this.make<'recorded', T>(effectSignature(effect, name), issue, read)
  }

  /** Only the first `true` of a name is recorded, since all of the history after it was made by code that has the patch. */
  patched(name: string): boolean {
    this.#check()
    if (this.#patches.has(name)) return true
    const signature = effectSignature('patched', name)
    if (this.#replay.goesOnWithout(signature)) return false
    this.#patches.add(name)
    const issue = (call: number) => this.#attempt.post({ type: 'record', call, effect: 'patched', name })
    this.#replay.call(signature, issue, () => true)
    return true
  }

  /** Opens a wait, which ends when the record wakes it, or when the agent is told to stop. */
  wait(wait: { on: WaitKind; ms?: number; question?: string }): Promise<unknown> {
    return new Promise((resolve, reject) => {
      this.#check()
      this.signal.throwIfAborted()
      this.#waits.add(reject)
      const issue = (call: number) => this.#attempt.post({ type: 'wait', call, ...wait })
      this.#replay.call(waitSignature(wait), issue, (event, value) => {
        if (event.type !== 'woke') return false
        this.#waits.delete(reject)
        resolve(value)
        return true
      })
    })
  }

  /** The agent is told to stop. Its waits end now; its children are being stopped, and still report. */
  stop(reason: Error): void {
    for (const reject of this.#waits) reject(reason)
    this.#waits.clear()
    this.#controller.abort(reason)
  }

  /** The agent's code has ended, or has been taken away. Whatever is left of it hears only of its signal. */
  close(reason: Error = scopeClosed(this.#attempt.assignment.actor)): void {
    this.#closed = true
    this.#replay.freeze()
    this.steps.stopRecording()
    this.#controller.abort(reason)
  }

  #check(): void {
    if (this.#closed) throw this.signal.reason
    this.steps.assertOutside()
  }
}
