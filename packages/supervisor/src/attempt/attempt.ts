import { type ActorSystem, type Logger, MAX_TIMER_MS, type Schema, untilAccepted } from '@coppice/actor-core'
import type { ChannelHub, ChannelSpec, ChannelStore } from '@coppice/channel-store'
import { reviveError } from '../error-info.js'
import { StoppedError } from '../errors.js'
import type { SubtreeReader } from '../journal/subtree-reader.js'
import type { Limiter } from '../limits/limiter.js'
import type { Pacer } from '../pacing/pacer.js'
import type { Committer } from '../record/committer.js'
import type { Stored, StoredOutcome } from '../record/events.js'
import type { Assignment, OwnerOperation, Reply } from '../record/operations.js'
import { type Packed, type Payload, preview, sizeOf, unpack } from '../record/payload.js'
import type { RunRecord } from '../record/run-record.js'
import { endingError } from '../record/to-settled.js'
import type { Warning } from '../types/settled.js'
import type { LimitWait } from '../types/view.js'
import { observer } from '../worker/activity.js'
import type { RunningNode } from '../worker/heartbeat.js'
import { createController } from './controller.js'
import { Lifetime } from './lifetime.js'
import { type Owner, runAs } from './ownership.js'
import { StreamWriter } from './stream-writer.js'
import { addWarning } from './warnings.js'

/** What an attempt needs of the run that it belongs to. */
export interface RunAccess {
  readonly record: RunRecord
  readonly committer: Committer
  readonly channels: ChannelHub
  readonly subtrees: SubtreeReader
  readonly system: ActorSystem
  readonly pacer: Pacer
  readonly limiter: Limiter
  readonly lease: string
  /** Set if agents are only being replayed, to check them. No step may run. */
  readonly isDry?: boolean
  readonly log: Logger
  readonly nonce: string
  readonly graceMs: number
}

/** The code that an attempt runs: a leaf's, or an agent's. */
export interface Work {
  /** Never rejects. Ends by calling one of the attempt's `finish`, `park`, `defer` or `handOver`. */
  run(): Promise<void>
  /** Ends the attempt as failed, with an exception that the code caused and nothing caught. */
  crash(error: unknown): void
  hear?(event: Stored): void
  /** The attempt has been told to stop, or has been taken away. */
  interrupt?(reason: Error, takenAway: boolean): void
  /** The worker is shutting down: reach a point where nothing paid for would be lost, and hand over there. */
  drain?(): void
  /** Whether an agent has nothing to do until it hears more. */
  readonly isWaiting?: boolean
  /** The schema of the open question that this call asked. */
  schemaOf?(call: number): Schema<unknown> | undefined
}

/** Events after which a write that was told to wait may go through. */
const STIRRING = new Set(['resumed', 'unparked', 'sent', 'held', 'charged'])

export const lifeKeyOf = (ownKey: string, restarts: number, generation = 0) =>
  `${ownKey}:${restarts}${generation > 0 ? `.${generation}` : ''}`

/**
 * One worker's turn at one node. Every write that it makes carries its number, and is refused once a later attempt
 * exists. It ends when its code does, or a grace period after the code was told to stop.
 */
export class Attempt implements Owner {
  readonly run: RunAccess
  readonly assignment: Assignment
  running: RunningNode | undefined
  /** A leaf's `WorkState`. */
  state: object | undefined
  readonly warnings: Warning[] = []
  #stream: StreamWriter | undefined
  readonly #onEnd: () => void
  #ending: Lifetime | undefined
  #timeout: NodeJS.Timeout | undefined
  #work: Work | undefined
  #onOutcome: ((outcome: StoredOutcome) => void) | undefined
  #log: Logger | undefined
  #controller: AbortController | undefined
  #interruption: Error | undefined
  #grace: NodeJS.Timeout | undefined
  /** `leaving`: its result no longer counts, but it may still report what it spent. `fenced`: it may not. */
  #ownership: 'owner' | 'leaving' | 'fenced' = 'owner'
  #ended = false
  /** Whether something that the code asked for was refused because of the interruption. */
  #refused = false
  #holds = 0
  #news = 0
  #listeners: (() => void)[] = []

  constructor(run: RunAccess, assignment: Assignment, onEnd: () => void) {
    this.run = run
    this.assignment = assignment
    this.#onEnd = onEnd
  }

  start(work: Work): void {
    this.#work = work
    const { node, attempt, actor, timeoutMs } = this.assignment
    const run = this.run.record.id
    this.running = { run, node, attempt, actor }
    if (timeoutMs) this.#timeout = setTimeout(() => this.post({ type: 'timeOut' }), timeoutMs)
    const begin = () => void runAs(this, () => work.run())
    if (observer.current) this.#onOutcome = observer.current(run, this.run.nonce, this.assignment, begin)
    else begin()
  }

  get work(): Work | undefined {
    return this.#work
  }

  get ended(): AbortSignal {
    this.#ending ??= new Lifetime()
    if (this.#ended) this.#ending.end()
    return this.#ending.signal
  }

  crash(error: unknown): boolean {
    if (this.#ended) return false
    this.#work?.crash(error)
    // Its code has not returned, and must stop.
    this.#interruption ??= this.#overError()
    this.#controller?.abort(this.#interruption)
    return true
  }

  get log(): Logger {
    const { node, actor, attempt } = this.assignment
    this.#log ??= this.run.log.child({ node, actor, attempt })
    return this.#log
  }

  get signal(): AbortSignal {
    if (!this.#controller) {
      this.#controller = createController()
      if (this.#interruption) this.#controller.abort(this.#interruption)
    }
    return this.#controller.signal
  }

  /** Why the code was told to stop, if it was. */
  get interruption(): Error | undefined {
    return this.#interruption
  }

  throwIfInterrupted(): void {
    if (!this.#interruption) return
    this.#refused = true
    throw this.#interruption
  }

  get idempotencyKey(): string {
    return this.assignment.matched?.key ?? this.ownKey
  }

  /** Names this node of this run, whatever it has taken over from an earlier one. */
  get ownKey(): string {
    return `${this.run.record.id}:${this.run.nonce}:${this.assignment.node}`
  }

  /** Names this life of an agent. A restart begins another, and so does `continueAsNew`. */
  get lifeKey(): string {
    const { restarts, generation } = this.assignment
    return lifeKeyOf(this.ownKey, restarts, generation)
  }

  nextHoldId(): string {
    return `h${++this.#holds}`
  }

  /** Makes a call on Redis that is no commit, and waits as a commit would while Redis is full. */
  persist<T>(call: () => Promise<T>): Promise<T> {
    const isOver = () => this.#interruption !== undefined || this.#ended
    return untilAccepted(call, { onWait: (why) => this.log.warn(`waiting for Redis: ${why}`), isOver })
  }

  /** The value that a payload stands for. It is a promise only if a blob has to be fetched. */
  read(payload: Payload): unknown {
    return sizeOf(payload) > 0 ? this.persist(() => unpack(payload, this.run.record.blobs)) : preview(payload)
  }

  openChannels<Spec extends ChannelSpec>(name: string, spec: Spec): ChannelStore<Spec> {
    return this.run.channels.open(name, spec, (call) => this.persist(call))
  }

  emit(value: unknown): void {
    if (this.#ended) return
    const { node, attempt } = this.assignment
    const message =
      'Its stream has reached the limit of 64 MiB for a node, or 512 MiB for a run. Later chunks are dropped.'
    this.#stream ??= new StreamWriter({
      system: this.run.system,
      run: this.run.record.id,
      node,
      attempt,
      write: (op, packed) => this.write(op, packed),
      onFull: () => addWarning(this.warnings, { code: 'STREAM_FULL', message }) && this.log.warn(message),
    })
    this.#stream.emit(value)
  }

  /** Commits an operation on this node. Throws if the attempt is over. */
  async write<Op extends OwnerOperation>(op: Op, packed?: Packed): Promise<Reply<Op>> {
    if (this.#ended || this.#ownership === 'fenced') throw this.#overError()
    const reply = (await this.run.committer.commit(this.#stamp(op), packed)) as Reply<Op>
    if (reply.refused !== 'FENCED') return reply
    this.abandon()
    throw this.#overError()
  }

  /** Commits an operation whose outcome, if it matters, comes by mail. */
  post(op: OwnerOperation, packed?: Packed): void {
    if (!this.#ended && this.#ownership !== 'fenced') this.run.committer.post(this.#stamp(op), packed, this.#onPosted)
  }

  readonly #onPosted = (reply: Reply<{ type: 'spawn' }>, op: OwnerOperation) => {
    if (reply.refused === 'FENCED') this.abandon()
    // The run has paused for a top-up.
    else if (reply.wait && op.type === 'spawn') this.writeUntil(op, ({ wait }) => !wait).catch(() => {})
  }

  /** Commits an operation again each time that there is news, until `isFinal` accepts the reply. */
  async writeUntil<Op extends OwnerOperation>(op: Op, isFinal: (reply: Reply<Op>) => boolean, packed?: Packed) {
    for (;;) {
      const seen = this.#news
      const reply = await this.write(op, packed)
      if (isFinal(reply)) return reply
      if (seen === this.#news) {
        this.throwIfInterrupted()
        await new Promise<void>((resolve) => this.#listeners.push(resolve))
      }
    }
  }

  /** Takes an event from the worker's mail. */
  hear(event: Stored): void {
    if (event.seq <= this.assignment.seq) return
    if (event.type === 'stopping')
      this.interrupt(reviveError(endingError(this.assignment.actor, event.reason, event.why)))
    else if (STIRRING.has(event.type)) this.stir()
    else this.#work?.hear?.(event)
  }

  /** Wakes whatever waits in `writeUntil`. */
  stir(): void {
    this.#news++
    for (const listener of this.#listeners.splice(0)) listener()
  }

  /** Tells the code to stop, and gives it the run's grace period to do so. */
  interrupt(reason: Error): void {
    if (this.#ended) return
    const first = !this.#interruption
    this.#interruption ??= reason
    // Listeners on a signal are the code's own, and may throw.
    runAs(this, () => this.#work?.interrupt?.(this.#interruption as Error, this.#ownership !== 'owner'))
    if (!first) return
    this.#grace = setTimeout(() => this.#giveUp(), Math.min(this.run.graceMs, MAX_TIMER_MS))
    runAs(this, () => this.#controller?.abort(reason))
    this.stir()
  }

  drain(): void {
    runAs(this, () => this.#work?.drain?.())
  }

  /** The worker can wait no longer. Stops the code, and then gives the node back. */
  stopForHandover(): void {
    if (this.#ownership === 'owner') this.#ownership = 'leaving'
    this.interrupt(
      new StoppedError('WORKER_STOPPING', 'This worker is shutting down. Another will take the work over.'),
    )
  }

  /** The node is no longer this worker's. Stops the code, and writes nothing more. */
  abandon(): void {
    this.#ownership = 'fenced'
    this.interrupt(this.#overError())
  }

  finish(outcome: StoredOutcome, packed: Packed | undefined, interrupted: boolean): void {
    const leaving = this.#ownership === 'leaving'
    if (this.warnings.length > 0) outcome.warnings = this.warnings
    // Code that never looked at its signal has not been cut short by it, and need not run again.
    const whole = outcome.status === 'done' && !this.#controller && !this.#refused
    if (leaving && interrupted && !whole) this.handOver()
    else this.#end({ type: 'finish', outcome, interrupted: interrupted && !leaving }, packed)
  }

  handOver(): void {
    this.#end({ type: 'handOver' })
  }

  defer(wait: LimitWait): void {
    this.#end({ type: 'defer', ...wait })
  }

  park(why: string): void {
    this.#end({ type: 'park', why })
  }

  #giveUp(): void {
    this.log.warn(`${this.assignment.actor} ignored its signal for ${this.run.graceMs} ms; going on without it`)
    // Its code goes on, and is still this node's if it gets stuck.
    const { running } = this
    this.finish({ status: 'down', reason: 'cancelled' }, undefined, true)
    this.running = running
  }

  #end(op: OwnerOperation, packed?: Packed): void {
    if (this.#ended) return
    this.#stream?.flush()
    this.#ended = true
    this.running = undefined
    this.#ending?.end()
    clearTimeout(this.#grace)
    clearTimeout(this.#timeout)
    // A commit that fails for good makes the worker give up its lease, so the node is taken over.
    if (this.#ownership !== 'fenced') this.run.committer.post(this.#stamp(op), packed)
    if (this.#ownership !== 'fenced' && op.type === 'finish' && !('continues' in op.outcome))
      this.#onOutcome?.(op.outcome)
    this.stir()
    this.#onEnd()
  }

  /** Adds what the operation is fenced by. */
  #stamp(op: OwnerOperation) {
    const { node, attempt } = this.assignment
    // Not a spread, which on so many shapes of object is a tenth of a worker's time.
    return Object.assign(op, { node, attempt })
  }

  #overError(): Error {
    const { actor, attempt } = this.assignment
    return (
      this.#interruption ??
      new StoppedError('ATTEMPT_ENDED', `Attempt ${attempt} of ${actor} is over, and can do nothing more.`)
    )
  }
}
