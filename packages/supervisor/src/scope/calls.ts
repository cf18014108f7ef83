import { hasCode, type Schema } from '@coppice/actor-core'
import type { Attempt } from '../attempt/attempt.js'
import { createController } from '../attempt/controller.js'
import { isTrackingOwners, runAs } from '../attempt/ownership.js'
import type { EventType, Stored } from '../record/events.js'
import type { Packed } from '../record/payload.js'
import type { CallDetails, Issue } from '../reuse/follower.js'
import type { Reuse } from '../reuse/reuse.js'
import type { SpawnRefusal } from '../types/scope.js'
import type { WaitKind } from '../types/view.js'
import type { AgentCode } from './agent-code.js'
import { Continuation } from './continuation.js'
import { HistoryLength } from './history-length.js'
import { NOT_RETURNED } from './loose-ends.js'
import { scopeClosed } from './refusals.js'
import type { Listener, Replay } from './replay.js'
import { waitSignature } from './signature.js'
import { Steps } from './steps.js'

/** Apart from `make`, so that a call that waits does not keep its task and its options in memory. */
function answering<Type extends EventType, T>(
  read: (event: Stored<Type>, value: unknown) => T,
  resolve: (value: T) => void,
  reject: (error: unknown) => void,
): Listener {
  return (event, value) => {
    try {
      resolve(read(event as Stored<Type>, value))
    } catch (error) {
      reject(error)
    }
    return true
  }
}

/** An agent's journaled calls, as promises. */
export class Calls {
  readonly steps: Steps
  readonly code: AgentCode
  /** The schemas of the open questions, by call. */
  readonly schemas = new Map<number, Schema<unknown>>()
  /** How many messages the code has taken from its inbox. */
  received = 0
  hasAskedToContinue = false
  onLateCall: (() => void) | undefined
  readonly #length = new HistoryLength()
  /** Set if the agent goes on from one in an earlier run. */
  readonly reuse: Reuse | undefined
  readonly #attempt: Attempt
  readonly #replay: Replay
  readonly #controller = createController()
  readonly #waits = new Set<(reason: Error) => void>()
  readonly #patches = new Set<string>()
  #closed = false

  constructor(attempt: Attempt, replay: Replay, code: AgentCode, reuse: Reuse | undefined) {
    this.code = code
    this.reuse = reuse
    this.#attempt = attempt
    this.#replay = replay
    this.steps = new Steps(attempt, this.signal, code.readings)
  }

  get signal(): AbortSignal {
    return this.#controller.signal
  }

  get now(): number {
    return this.#replay.now
  }

  get next(): number {
    return this.#replay.nextCall
  }

  /** Makes a call that one event answers. `read` runs as that event is handed over, before any later one. */
  make<Type extends EventType, T>(
    details: CallDetails,
    issue: Issue,
    read: (event: Stored<Type>, value: unknown) => T,
  ): Promise<T> {
    return new Promise((resolve, reject) => {
      if (this.#mayCall()) this.#call(details, issue, answering(read, resolve, reject))
    })
  }

  /** Makes a call that a `recorded` event answers. */
  record<T>(details: CallDetails, issue: Issue, read: (event: Stored<'recorded'>, value: unknown) => T): Promise<T> {
    return this.make<'recorded', T>(details, issue, read)
  }

  /** Adds to what a replay has to go through. */
  measure(calls: number, bytes = 0): void {
    const warning = this.#length.count(calls, bytes)
    if (warning) this.code.warn(warning)
  }

  /** Only the first `true` of a name is recorded, since all of the history after it was made by code that has the patch. */
  patched(name: string): boolean {
    if (!this.#mayCall()) return this.#patches.has(name)
    if (this.#patches.has(name)) return true
    const { readings } = this.code
    if (!readings.take(`patch ${name}`)) {
      if (this.#replay.hasCallsLeft || this.reuse?.follower.hasResult(this.next)) return false
      readings.add(`patch ${name}`, true)
    }
    this.#patches.add(name)
    return true
  }

  /** Opens a wait, which ends when the record wakes it, or when the agent is told to stop. With `schema`, an answer comes judged. */
  wait(
    wait: { on: WaitKind; ms?: number; question?: string; schema?: string },
    schema?: Schema<unknown>,
  ): Promise<unknown> {
    return new Promise((resolve, reject) => {
      if (!this.#mayCall()) return
      this.signal.throwIfAborted()
      this.#waits.add(reject)
      if (schema) this.schemas.set(this.next, schema)
      this.measure(1)
      const issue = (call: number) => this.#attempt.post({ type: 'wait', call, ...wait })
      this.#call({ ...waitSignature(wait), isReusable: true }, issue, (event, value) => {
        if (event.type !== 'woke') return false
        this.#waits.delete(reject)
        this.schemas.delete(event.call)
        // One that was taken over from an earlier run was never in this inbox.
        if (wait.on === 'message' && event.value !== undefined && !event.saved) this.received++
        resolve(value)
        return true
      })
    })
  }

  continueAsNew(task: Packed): Continuation {
    if (!this.#mayCall()) return new Continuation(task)
    if (this.hasAskedToContinue) this.code.warn(NOT_RETURNED)
    this.hasAskedToContinue = true
    return new Continuation(task)
  }

  /** What a spawn gets once the agent has ended, or has been told to stop. */
  refuseSpawn(): SpawnRefusal | Promise<never> {
    return this.#closed && !this.#noteLateCall() ? new Promise(() => {}) : { ok: false, reason: 'scope-closed' }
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

  #call(details: CallDetails, issue: Issue, listener: Listener): void {
    const replay = this.#replay
    const follower = this.reuse?.follower
    this.code.beforeCall(details)
    const inTurn = (call: number) => {
      follower?.issue(call, issue)
      // The follower moves on when the code next rests, even if no event comes.
      replay.deliver()
    }
    // What the runtime does for a call is not the agent's own code.
    runAs(this.#attempt, () => {
      if (!replay.isFrozen) follower?.made(this.next, { ...details, packed: undefined })
      replay.call(details, follower ? inTurn : issue, listener)
    })
  }

  /** Throws if the call is refused. Returns false if it is to get no answer at all. */
  #mayCall(): boolean {
    if (!this.#closed) this.steps.assertOutside()
    else if (this.#noteLateCall()) throw this.signal.reason
    return !this.#closed
  }

  /** Returns whether the call may be refused. Nothing awaits a late call, so with no worker left its error would end the process. */
  #noteLateCall(): boolean {
    if (hasCode(this.signal.reason, 'SCOPE_CLOSED')) this.onLateCall?.()
    return isTrackingOwners() && !this.#attempt.run.isDry
  }
}
