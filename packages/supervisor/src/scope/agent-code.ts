import type { Logger } from '@coppice/actor-core'
import type { Attempt } from '../attempt/attempt.js'
import { type CodeOwner, currentBranch, runAs } from '../attempt/ownership.js'
import { addWarning } from '../attempt/warnings.js'
import type { Warning } from '../types/settled.js'
import type { RunningNode } from '../worker/heartbeat.js'
import { type Callee, describePlace, isLoggers, isUsers, placeOfTimer, placesBelow } from './caller.js'
import type { Source, SourceReader } from './global-sources.js'
import { LooseEnds } from './loose-ends.js'
import type { Readings } from './readings.js'
import type { Replay } from './replay.js'
import type { Signature } from './signature.js'
import type { StepOrder, StepPlace } from './step-order.js'

/** As in warn.lua. */
const MAX_WARNINGS = 10
/** Each takes a look at the stack, which is slow. Each phase is counted apart. */
const MAX_READINGS_BETWEEN_CALLS = 1_000

/** When a source is read: in the code's turn, out of turn, or by a schema. */
type Phase = 'inTurn' | 'late' | 'schema'

/** Owns an agent's `act`, and deals with what that does outside its scope: it is made to replay the same, or is reported. */
export class AgentCode implements CodeOwner, SourceReader {
  readonly readings: Readings
  readonly looseEnds = new LooseEnds()
  readonly #attempt: Attempt
  readonly #replay: Replay
  readonly #order: StepOrder
  readonly #said = new Set<string>()
  readonly #reportedCallers = new Set<string>()
  #hasWaitedOutside = false
  /** Where a timer was set that has fired since the last call, and that nothing awaited. */
  #firedTimer: string | undefined
  /** The turn after which a call was last made out of turn. That wait has been reported already. */
  #turnOfLateCall = -1
  readonly #readsSinceCall = { inTurn: 0, late: 0, schema: 0 }

  constructor(attempt: Attempt, replay: Replay, readings: Readings, order: StepOrder) {
    this.#attempt = attempt
    this.#replay = replay
    this.readings = readings
    this.#order = order
  }

  get log(): Logger {
    return this.#attempt.log
  }

  get running(): RunningNode | undefined {
    return this.#attempt.running
  }

  get ended(): AbortSignal {
    return this.#attempt.ended
  }

  get isInTurn(): boolean {
    return this.#replay.isInTurn
  }

  get reader(): SourceReader | undefined {
    return this.#replay.isFrozen || this.#attempt.interruption ? undefined : this
  }

  crash(error: unknown): boolean {
    return this.#attempt.crash(error)
  }

  nextBranch(): number {
    return this.#replay.nextBranch()
  }

  resumedOutOfTurn(): void {
    this.#hasWaitedOutside ||= this.#replay.turns !== this.#turnOfLateCall
    this.#firedTimer = undefined
  }

  watchTimer(callee: Callee): (() => void) | undefined {
    const place = this.reader && this.#said.size < MAX_WARNINGS && placeOfTimer(callee)
    if (!place) return undefined
    return () => {
      this.#firedTimer ??= place
    }
  }

  /** Only a timer that has fired can have changed what the code does next. */
  reportFiredTimer(): void {
    if (!this.#firedTimer) return
    this.warn({
      code: 'REPLAY_UNSAFE',
      message:
        `The timer set at ${this.#firedTimer} has fired, and may fire at another point in a replay. ` +
        'Use scope.sleep or scope.now, or set the timer inside scope.step.',
    })
    this.#firedTimer = undefined
  }

  awaits(id: number): void {
    this.looseEnds.awaited(id)
  }

  raced(): void {
    this.looseEnds.mayLeaveCalls = true
  }

  read<T>(source: Source, name: string, value: T, callee: Callee, phase = this.#phase): T {
    const caller = this.#callerOf(name, callee, phase)
    if (caller === undefined) return value
    // A library may sign a request with the time, so it must get the real one. An id can always be given again.
    if (source !== 'uuid' && caller !== '' && !isUsers(caller)) {
      this.#reportRead(name, caller, callee)
      return value
    }
    // A callback, such as a timer's, may run any number of times, and must not take the values of the code that is in turn.
    const queue = phase === 'inTurn' ? source : `${phase} ${source}`
    const before = this.readings.take(queue)
    if (before !== undefined) return before as T
    if (phase !== 'late' && this.#replay.hasCallsLeft) this.#reportRead(name, caller, callee)
    this.readings.add(queue, value)
    return value
  }

  report(name: string, callee: Callee, phase = this.#phase): void {
    const caller = this.#callerOf(name, callee, phase)
    if (caller !== undefined) this.#reportRead(name, caller, callee)
  }

  /** The code is about to make a call. */
  beforeCall({ text }: Signature): void {
    if (this.reader && (this.#hasWaitedOutside || !this.isInTurn)) this.#reportOutsideWait()
    else if (this.reader) this.reportFiredTimer()
    if (this.reader && !this.isInTurn && text.startsWith('step ')) this.#checkOrder(text)
    if (!this.isInTurn) this.#turnOfLateCall = this.#replay.turns
    this.#hasWaitedOutside = false
    this.#firedTimer = undefined
    this.#readsSinceCall.inTurn = this.#readsSinceCall.late = this.#readsSinceCall.schema = 0
    this.readings.save()
  }

  warn(warning: Warning): void {
    if (this.#said.has(warning.message) || this.#said.size >= MAX_WARNINGS) return
    this.#said.add(warning.message)
    runAs(this.#attempt, () => {
      addWarning(this.#attempt.warnings, warning)
      this.log.warn(`${warning.code}: ${warning.message}`)
      this.#attempt.post({ type: 'warn', code: warning.code, message: warning.message.toWellFormed() })
    })
  }

  get #phase(): Phase {
    return this.isInTurn ? 'inTurn' : 'late'
  }

  /** Gives nothing for a read that is to be left alone: one of Node's own, or one past the limit. */
  #callerOf(name: string, callee: Callee, phase: Phase): string | undefined {
    const count = ++this.#readsSinceCall[phase]
    if (count === MAX_READINGS_BETWEEN_CALLS + 1 && phase !== 'late')
      this.#reportRead(`${name} more than 1,000 times between two calls`, '', callee)
    if (count > MAX_READINGS_BETWEEN_CALLS) return undefined
    const [caller = ''] = placesBelow(callee, 1)
    return caller.startsWith('node:') ? undefined : caller
  }

  #reportRead(name: string, caller: string, callee: Callee): void {
    if (this.#said.size >= MAX_WARNINGS || this.#reportedCallers.has(name + caller) || isLoggers(caller)) return
    this.#reportedCallers.add(name + caller)
    this.warn({
      code: 'REPLAY_UNSAFE',
      message:
        `The code at ${describePlace(placesBelow(callee))} reads ${name}, which may give another value in a replay. ` +
        'Move it into scope.step, or use Date.now(), Math.random() or randomUUID(), which are journaled.',
    })
  }

  #reportOutsideWait(): void {
    if (this.#said.size >= MAX_WARNINGS) return
    this.warn({
      code: 'REPLAY_UNSAFE',
      message:
        `The call at ${describePlace(placesBelow(this.beforeCall))} follows a wait on something outside the scope, such ` +
        'as a timer, a file or a request, which may go another way in a replay. Move that wait into scope.step.',
    })
  }

  #checkOrder(text: string): void {
    const before = this.readings.take('order') as StepPlace | undefined
    const { place, isSwapped } = this.#order.note(text, this.#replay.nextCall, currentBranch() ?? 0, before)
    if (!before) this.readings.add('order', place)
    if (isSwapped)
      this.#replay.diverge(
        `the calls of ${text} come after waits outside the scope, and are in another order in this replay, so each would get ` +
          "another's result. Try again; or cancel the run, move the waits into steps, and go on from it",
      )
  }
}
