import Denque from 'denque'
import type { Stored } from '../record/events.js'
import type { Packed, Payload } from '../record/payload.js'
import { type Signature, signatureOf } from './signature.js'

/** How long code that is waiting on its scope may take to make the next call in its history. */
const STALL_MS = 10_000

const callOf = (event: Stored) => ('call' in event ? event.call : undefined)

/** Resolves after every promise reaction that is already due has run, and every one that those set off. */
const microtasksDone = () => new Promise<void>((resolve) => process.nextTick(resolve))

export interface ReplayHost {
  /** The value that an event brings to the code. It may have to be fetched, but the order of events is kept. */
  valueIn(event: Stored): unknown
  /** An event that answers no call: a child has settled. */
  settled(event: Stored<'settled'>, value: unknown): void
  /** Whether the code is waiting for a child. */
  hasLiveChildren(): boolean
  /** The code is about to be given this event. */
  handing(event: Stored): void
  caughtUp(): void
  /** The code has been given every event that there is, and is waiting. */
  rested(): void
  /** `tasks` is set if it is a spawn's task that differs. */
  diverged(why: string, tasks?: { was: Payload; now: Packed }): void
  failed(error: unknown): void
}

/** Takes each event that answers a call. Returns false if another is still to come. */
export type Listener = (event: Stored, value: unknown) => boolean

/**
 * Makes an agent's code a function of its history. Events reach the code one at a time, in the order that they were
 * recorded, and the code runs until it rests before it gets the next. That holds for old events and new ones alike:
 * a first run is a replay of a history that is still being written.
 */
export class Replay {
  /** The time of the latest event that the code has been given. */
  now: number
  /** Whether the code is running because it has just been started, or been given an event. */
  isInTurn = true
  /** How many events the code has been given. */
  turns = 0
  /** How many calls the code had made when it reached the end of its history. */
  callsInHistory = Number.POSITIVE_INFINITY
  readonly #host: ReplayHost
  readonly #events = new Denque<Stored>()
  readonly #recorded = new Map<number, Signature>()
  readonly #listeners = new Map<number, Listener>()
  /** New calls wait until all of the history has matched, so code that has changed does nothing. */
  #deferred: (() => void)[] | undefined = []
  #unreplayed: number
  #calls = 0
  #branches = 0
  #delivering = false
  #frozen = false
  #stall: NodeJS.Timeout | undefined
  #interjection: { eventsAhead: number; act(): void } | undefined

  constructor(history: Stored[], epoch: number, host: ReplayHost) {
    this.now = epoch
    this.#host = host
    this.#unreplayed = history.length
    for (const event of history) {
      this.#events.push(event)
      const signature = signatureOf(event)
      if (signature) this.#recorded.set(callOf(event) as number, signature)
    }
  }

  get nextCall(): number {
    return this.#calls + 1
  }

  get isFrozen(): boolean {
    return this.#frozen
  }

  get isDelivering(): boolean {
    return this.#delivering
  }

  /** Whether the history has a call that the code has yet to make. */
  get hasCallsLeft(): boolean {
    return this.#recorded.size > 0
  }

  /** Numbers each thing that the code begins to wait for in its turn. V8 keeps a number under 2 ** 30 with no allocation. */
  nextBranch(): number {
    return (this.turns % 2 ** 14) * 2 ** 16 + (this.#branches++ % 2 ** 16)
  }

  /** Calls `act` once all of the history has matched. */
  afterReplay(act: () => void): void {
    if (this.#deferred) this.#deferred.push(act)
    else act()
  }

  /** Numbers a call. If the history has it, it must match; otherwise `issue` makes it for real. */
  call(signature: Signature, issue: (call: number) => void, listener: Listener): void {
    if (this.#frozen) return
    const call = ++this.#calls
    this.#listeners.set(call, listener)
    const recorded = this.#recorded.get(call)
    if (!recorded) {
      if (this.#deferred) this.#deferred.push(() => issue(call))
      else issue(call)
    } else if (recorded.text !== signature.text) {
      this.diverge(`call ${call} is ${recorded.text} in the journal, but the code now makes ${signature.text}`)
    } else if (recorded.task !== signature.task) {
      const tasks = { was: recorded.task as Payload, now: signature.packed as Packed }
      this.diverge(`call ${call}, ${recorded.text}, has another task than the one in the journal`, tasks)
    }
    this.#recorded.delete(call)
    if (this.#stall) this.deliver()
  }

  hear(event: Stored): void {
    this.#events.push(event)
    if (!this.#stall) this.deliver()
  }

  /** Calls `act` once the events heard so far have been handed over, or cannot be for now. */
  afterHeard(act: () => void): void {
    if (this.#delivering) this.#interjection ??= { eventsAhead: this.#events.length, act }
    else act()
  }

  /** Starts handing events to the code, unless that is under way. */
  deliver(): void {
    clearTimeout(this.#stall)
    this.#stall = undefined
    if (this.#delivering) return
    this.#delivering = true
    this.#deliverAll().catch((error) => this.#host.failed(error))
  }

  /** The code has ended. Returns false, having reported why, if the history says that it should have gone on. */
  conclude(how: string): boolean {
    if (this.#frozen) return false
    const [missed] = this.#recorded
    if (missed) {
      this.diverge(`call ${missed[0]} is ${missed[1].text} in the journal, but the code now ${how} before it`)
      return false
    }
    this.#issueDeferred()
    this.freeze()
    return true
  }

  diverge(...[why, tasks]: Parameters<ReplayHost['diverged']>): void {
    this.freeze()
    this.#host.diverged(why, tasks)
  }

  /** From now on the code hears nothing, and its calls do nothing. */
  freeze(): void {
    this.#frozen = true
    clearTimeout(this.#stall)
  }

  async #deliverAll(): Promise<void> {
    // From inside a promise reaction, `nextTick` waits for the whole microtask queue; from outside, it would not.
    await undefined
    await microtasksDone()
    this.isInTurn = false
    while (!this.#frozen) {
      if (this.#deferred && this.#unreplayed === 0) {
        this.callsInHistory = this.#calls
        this.#issueDeferred()
        this.#host.caughtUp()
      }
      if (this.#interjection && this.#interjection.eventsAhead-- === 0) this.#interject()
      const event = this.#events.peekFront()
      if (!event || this.#isAhead(event)) break
      let value = this.#host.valueIn(event)
      if (value instanceof Promise) value = await value
      if (this.#frozen) break
      this.#events.shift()
      this.#unreplayed--
      this.isInTurn = true
      this.turns++
      this.#branches = 0
      this.#hand(event, value)
      await microtasksDone()
      this.isInTurn = false
    }
    this.#delivering = false
    this.#interject()
    if (!this.#frozen && this.#events.isEmpty()) this.#host.rested()
  }

  #interject(): void {
    const interjection = this.#interjection
    this.#interjection = undefined
    interjection?.act()
  }

  #hand(event: Stored, value: unknown): void {
    this.now = Math.max(this.now, event.was ?? event.at)
    this.#host.handing(event)
    const call = callOf(event) as number
    if (event.type === 'settled') this.#host.settled(event, value)
    else if (this.#listeners.get(call)?.(event, value)) this.#listeners.delete(call)
  }

  /**
   * Whether the event answers a call that the code has yet to make. The code may be awaiting something outside its
   * scope, and get there; or it has changed, and now waits for what the history has only after that call.
   */
  #isAhead(event: Stored): boolean {
    const call = callOf(event) ?? 0
    if (call <= this.#calls) return false
    this.#stall = setTimeout(() => {
      if (this.#listeners.size === 0 && !this.#host.hasLiveChildren()) return
      this.diverge(
        `call ${call} is ${signatureOf(event)?.text} in the journal, but the code now waits and does not make it`,
      )
    }, STALL_MS)
    return true
  }

  #issueDeferred(): void {
    const deferred = this.#deferred ?? []
    this.#deferred = undefined
    // Each is let go of as it is issued.
    for (deferred.reverse(); deferred.length > 0; ) deferred.pop()?.()
  }
}
