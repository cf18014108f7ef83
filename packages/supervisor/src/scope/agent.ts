import { endsWithin, hasCode, InfraError, messageOf, type Schema } from '@coppice/actor-core'
import type { Attempt, Work } from '../attempt/attempt.js'
import { type AttemptResult, checkTask, fail, succeed } from '../attempt/outcome.js'
import { runAs } from '../attempt/ownership.js'
import type { Definition } from '../definitions/actor.js'
import { withProtocol } from '../definitions/protocol.js'
import { describeError } from '../error-info.js'
import type { Stored } from '../record/events.js'
import { type Packed, type Payload, unpackUnstored } from '../record/payload.js'
import { toSettled } from '../record/to-settled.js'
import { loadWork, openReuse } from '../reuse/reuse.js'
import { AgentCode } from './agent-code.js'
import { createScope } from './agent-scope.js'
import { judgeAnswer } from './ask.js'
import { describePlace, placesBelow } from './caller.js'
import { Calls } from './calls.js'
import { Children } from './children.js'
import { Continuation } from './continuation.js'
import { describeDifference } from './difference.js'
import { AWAIT_EACH, NOT_RETURNED } from './loose-ends.js'
import { type Reading, Readings } from './readings.js'
import { Replay, type ReplayHost } from './replay.js'
import { runSchema } from './schema-code.js'
import { StepOrder } from './step-order.js'

type Ending = { returned: unknown } | { thrown: unknown }

/** A slip in the code itself. An error that came from a child or a step has a `name` of its own. */
const isBug = (thrown: unknown) =>
  (thrown instanceof TypeError || thrown instanceof ReferenceError) && !Object.hasOwn(thrown, 'name')

/** One attempt at an agent: loads its history, runs `act` against it, and carries on from where it ends. */
export class AgentWork implements Work, ReplayHost {
  hasCaughtUp = false
  readonly #readHistory: () => Promise<Stored[]>
  readonly #attempt: Attempt
  readonly #agent: Definition & { kind: 'agent' }
  readonly #onCleared: () => void
  readonly #children = new Children()
  /** Mail that arrives while the history is loading. */
  readonly #early: Stored[] = []
  #replay: Replay | undefined
  #calls: Calls | undefined
  #concluded = false
  #draining = false

  /** `onCleared` is called once the agent has shown that replaying it does not kill its worker. */
  constructor(
    attempt: Attempt,
    agent: Definition & { kind: 'agent' },
    onCleared: () => void,
    readHistory = () => this.#loadHistory(),
  ) {
    this.#readHistory = readHistory
    this.#attempt = attempt
    this.#agent = agent
    this.#onCleared = onCleared
  }

  async run(): Promise<void> {
    const attempt = this.#attempt
    try {
      const [history, earlier] = await Promise.all([
        attempt.persist(this.#readHistory),
        attempt.persist(() => loadWork(attempt)),
      ])
      const { generation, matched } = attempt.assignment
      const observed = history.flatMap((event) => (event.type === 'observed' ? [event.value] : []))
      const [given, readings, earlierReadings] = await Promise.all([
        attempt.read((!generation && matched?.task) || attempt.assignment.task),
        this.#loadReadings(observed),
        this.#loadReadings(earlier?.work.readings ?? []),
      ])
      // Readings answer no call, so they are not handed to the code in turn.
      const events = history.splice(0).filter(({ type }) => type !== 'observed')
      const replay = new Replay(events, earlier?.work.epoch ?? (attempt.assignment.epoch as number), this)
      const reuse = earlier && openReuse(earlier, attempt, replay)
      const { follower } = reuse ?? {}
      const hasOrder = readings.some(([, source]) => source === 'order')
      const order = new StepOrder(reuse ? undefined : hasOrder ? events : [])
      const code = new AgentCode(
        attempt,
        replay,
        new Readings(attempt, replay, readings, earlierReadings, follower),
        order,
      )
      events.length = 0
      const task = this.#agent.input ? await runSchema(code, () => checkTask(this.#agent, given)) : given
      attempt.throwIfInterrupted()
      if (this.#draining) return
      await this.#act(task, replay, new Calls(attempt, replay, code, reuse))
    } catch (error) {
      // An agent with a history took this task once, so it is the schema that has changed.
      if (attempt.assignment.history && hasCode(error, 'INVALID_TASK')) this.diverged(messageOf(error).slice(0, 1_000))
      else this.failed(error)
    }
  }

  get isWaiting(): boolean {
    return this.#replay?.isDelivering === false && !this.#concluded && !this.#calls?.steps.anyRunning
  }

  schemaOf(call: number): Schema<unknown> | undefined {
    return this.#calls?.schemas.get(call)
  }

  hear(event: Stored): void {
    if (event.type === 'observed') return
    if (this.#concluded) this.#attempt.stir()
    if (this.#replay) this.#replay.hear(event)
    else this.#early.push(event)
  }

  interrupt(reason: Error, takenAway: boolean): void {
    if (takenAway) {
      this.#calls?.close(reason)
      this.drain()
    } else this.#replay?.afterHeard(() => this.#calls?.stop(reason))
  }

  drain(): void {
    // An agent that has its result is about to end here anyway.
    if (this.#concluded) return
    this.#draining = true
    this.#replay?.freeze()
    void Promise.resolve(this.#calls?.steps.ended()).then(() => {
      this.#calls?.close()
      this.#attempt.handOver()
    })
  }

  valueIn(event: Stored): unknown {
    const { subtrees } = this.#attempt.run
    if (event.type === 'recorded' && event.effect === 'view')
      return this.#attempt.persist(() => subtrees.view(event.node, event.seq))
    const { out, error, value } = event as { out?: string; error?: string; value?: string }
    const payload = out ?? error ?? value
    const schema = event.type === 'woke' && this.schemaOf(event.call)
    if (payload && schema) return judgeAnswer((this.#calls as Calls).code, schema, this.#attempt.read(payload))
    return payload && this.#attempt.read(payload)
  }

  settled(event: Stored<'settled'>, value: unknown): void {
    this.#children.settle(toSettled(event, () => value))
  }

  hasLiveChildren(): boolean {
    return this.#children.anyLive
  }

  handing(event: Stored): void {
    const calls = this.#calls as Calls
    calls.code.looseEnds.heard()
    calls.reuse?.follower.handing(event)
  }

  rested(): void {
    this.#calls?.reuse?.follower.rested()
  }

  caughtUp(): void {
    this.hasCaughtUp = true
    if (!this.#attempt.assignment.onTrial) return
    // Code that matches its history may go on. It is cleared of its losses only once the steps it was in have ended.
    this.#attempt.post({ type: 'catchUp', cleared: false })
    void this.#calls?.steps.ended().then(() => {
      this.#attempt.post({ type: 'catchUp', cleared: true })
      this.#onCleared()
    })
  }

  diverged(why: string, tasks?: { was: Payload; now: Packed }): void {
    const attempt = this.#attempt
    const park = (reason: string) => {
      attempt.log.warn(`REPLAY_DIVERGED: ${reason}`)
      attempt.park(reason.toWellFormed())
    }
    const compare = async ({ was, now }: NonNullable<typeof tasks>) =>
      describeDifference(await attempt.read(was), unpackUnstored(now))
    this.#calls?.close()
    if (!tasks) park(why)
    else
      void compare(tasks)
        .then(
          (difference) => `${why}: ${difference}`,
          () => why,
        )
        .then(park)
  }

  crash(error: unknown): void {
    this.failed(error)
  }

  failed(error: unknown): void {
    this.#calls?.close()
    this.#attempt.finish(...fail(error), this.#attempt.interruption !== undefined)
  }

  async #loadHistory(): Promise<Stored[]> {
    const { run, assignment } = this.#attempt
    const { node, restarts, history: length = 0 } = assignment
    const history: Stored[] = []
    for await (const page of run.record.history(node, restarts, length)) history.push(...page)
    if (history.length === length) return history
    throw new InfraError('HISTORY_MISSING', `The history of node ${node} is incomplete. Check Redis's eviction policy.`)
  }

  async #loadReadings(payloads: Payload[]): Promise<Reading[]> {
    return (await Promise.all(payloads.map((payload) => this.#attempt.read(payload) as Reading[]))).flat()
  }

  async #act(task: unknown, replay: Replay, calls: Calls): Promise<void> {
    const attempt = this.#attempt
    this.#replay = replay
    this.#calls = calls
    for (const event of this.#early.splice(0)) replay.hear(event)
    replay.deliver()

    let ending: Ending
    try {
      const scope = createScope(attempt, calls, this.#children)
      ending = { returned: await runAs(calls.code, () => this.#agent.act(task, scope)) }
    } catch (thrown) {
      ending = { thrown }
    }
    const interrupted = attempt.interruption !== undefined
    // Code that was told to stop may well end before its history does.
    if (this.#draining || !(interrupted || this.#conclude(ending, replay, calls))) return
    this.#concluded = true
    // A call that was never awaited, such as a last message, may still be waiting for its turn.
    if (!interrupted) calls.reuse?.follower.end()
    calls.close()
    if ('thrown' in ending) calls.steps.recordUnaware()
    attempt.post({ type: 'close' })

    const result =
      'thrown' in ending ? fail(ending.thrown) : await this.#resultOf(task, ending.returned, calls).catch(fail)
    // Steps that lost a race have been told to stop, and may still have spending to report.
    await endsWithin(calls.steps.ended(), attempt.run.graceMs)
    // One that waits for its children in order to continue may be stopped meanwhile, which is no failure of its own.
    const isContinuing = 'returned' in ending && ending.returned instanceof Continuation
    attempt.finish(...result, isContinuing ? attempt.interruption !== undefined : interrupted)
  }

  /** Returns false if the agent has been parked instead. */
  #conclude(ending: Ending, replay: Replay, calls: Calls): boolean {
    if (replay.isFrozen) return false
    const how = 'thrown' in ending ? `throws "${describeError(ending.thrown).message.slice(0, 200)}"` : 'returns'
    const hasGotNowhere = !replay.hasCallsLeft && replay.nextCall - 1 <= replay.callsInHistory
    if (this.#attempt.assignment.isEdited && hasGotNowhere && 'thrown' in ending && isBug(ending.thrown)) {
      replay.diverge(`it has been edited since the run began, and now ${how} before it gets any further`)
      return false
    }
    calls.code.readings.save()
    if (!replay.conclude(how)) return false
    calls.code.reportFiredTimer()
    if ('returned' in ending) this.#reportLooseEnds(ending.returned, calls)
    return true
  }

  #reportLooseEnds(returned: unknown, calls: Calls): void {
    const warning = calls.code.looseEnds.warning()
    if (warning) calls.code.warn(warning)
    if (calls.hasAskedToContinue && !(returned instanceof Continuation)) calls.code.warn(NOT_RETURNED)
    const onLateCall = () => {
      calls.onLateCall = undefined
      const place = describePlace(placesBelow(onLateCall))
      // The node may have settled, and its journal then takes nothing more.
      this.#attempt.log.warn(
        `NOT_AWAITED: The call at ${place} came after act had returned, and did not run. ${AWAIT_EACH}`,
      )
    }
    calls.onLateCall = onLateCall
  }

  async #resultOf(task: unknown, returned: unknown, { received }: Calls): Promise<AttemptResult> {
    if (!(returned instanceof Continuation)) return succeed(this.#agent, task, returned)
    // Whoever ends the last child would otherwise start the next life, and a worker of the first release cannot.
    await this.#attempt.writeUntil({ type: 'close' }, ({ hasChildren }) => !hasChildren)
    const continues = { received, placement: withProtocol(this.#attempt.assignment.placement) }
    return [{ status: 'done', out: returned.task.payload, continues }, returned.task]
  }
}
