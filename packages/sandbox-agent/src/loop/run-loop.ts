import { hasCode, unlessAborted } from '@coppice/actor-core'
import { type Spent, selectWinner } from '@coppice/supervisor'
import type { SessionEvent } from '../box/box.js'
import { allEnded, childController } from '../signals.js'
import {
  branchesOf,
  checkMove,
  type Iteration,
  type IterationEnding,
  type LoopBranch,
  type LoopState,
  type Move,
} from './driver.js'
import { isFatal, judge, takeTurn, toFailure } from './iteration.js'
import { IterationCost } from './iteration-cost.js'
import { type AssignedBox, Lineage } from './lineage.js'
import { checkLoopOptions, type LoopAgent, type LoopEvent, type LoopOptions } from './options.js'
import { NO_LIMIT, SpendTracker, warnOfRefusedCall } from './spend-tracker.js'

/** Every iteration of a loop, the best of them, and why it ended. */
export interface LoopResult<Out = unknown> {
  iterations: Iteration<Out>[]
  /** By `selectWinner`. Left out if every iteration failed. */
  winner?: { index: number; out: Out; valid: boolean; score?: number }
  /** By the iterations and the driver. */
  spent: Spent
  endedBy: 'driver' | 'max-iterations' | 'budget-exhausted'
  trace: LoopEvent[]
}

type Untimed<Event> = Event extends unknown ? Omit<Event, 'at'> : never

interface PlannedIteration {
  branch: LoopBranch
  agent: LoopAgent
  parentIndex: number | undefined
  assignBox(signal: AbortSignal): Promise<AssignedBox>
}

function provenanceOf(
  assigned: AssignedBox | undefined,
): Pick<Iteration, 'origin' | 'fallback' | 'boxId' | 'hostId' | 'sessionId'> {
  if (!assigned) return { origin: 'fresh' }
  const { origin, fallback, sessionId, box } = assigned
  return { origin, ...(fallback && { fallback }), boxId: box.id, hostId: box.host.id, ...(sessionId && { sessionId }) }
}

class Loop<Task, Out> {
  readonly #options: LoopOptions<Task, Out>
  readonly #lineage: Lineage
  readonly #tracker: SpendTracker
  readonly #stop: ReturnType<typeof childController>
  readonly #iterations: Iteration<Out>[] = []
  readonly #trace: LoopEvent[] = []
  #started = 0
  #round = 0
  #head: Iteration<Out> | undefined

  constructor(options: LoopOptions<Task, Out>) {
    this.#options = options
    this.#lineage = new Lineage(options.hosts, options.lineage ?? {})
    this.#tracker = new SpendTracker(options.ctx ?? NO_LIMIT)
    this.#stop = childController(options.signal, options.ctx?.signal)
  }

  async run(): Promise<LoopResult<Out>> {
    let endedBy: LoopResult['endedBy']
    try {
      endedBy = await this.#drive()
    } catch (error) {
      // A teardown that fails must not hide this.
      await this.#end().catch(() => {})
      throw error
    }
    await this.#end()
    const best = selectWinner(this.#iterations)
    const result = { iterations: this.#iterations, spent: this.#tracker.spent, endedBy, trace: this.#trace }
    if (!best) return result
    const { candidate, ...ranking } = best
    return { ...result, winner: { ...ranking, out: candidate.out } }
  }

  async #end(): Promise<void> {
    this.#stop.abort()
    this.#stop.release()
    await allEnded([this.#lineage.teardown(), this.#tracker.settled()])
    warnOfRefusedCall(this.#options.ctx ?? NO_LIMIT, this.#tracker.refusedCall)
  }

  async #drive(): Promise<LoopResult['endedBy']> {
    const { driver } = this.#options
    const { signal } = this.#stop
    const ctx = { hold: this.#tracker.hold, lifetime: signal, signal }
    for (let move: Move | undefined; ; ) {
      signal.throwIfAborted()
      if (this.#tracker.refusal) return 'budget-exhausted'
      const state = this.#state()
      if (state.remaining === 0) return 'max-iterations'
      try {
        move = checkMove(await unlessAborted(async () => driver.next(state, ctx), [signal]), state, move)
      } catch (error) {
        if (signal.aborted || !hasCode(error, 'BUDGET_EXHAUSTED')) throw error
        return 'budget-exhausted'
      }
      this.#note({ type: 'move', round: this.#round, move })
      if (move.type === 'stop') return 'driver'

      const parent =
        move.parentIndex === null ? undefined : this.#iterations[move.parentIndex ?? this.#head?.index ?? -1]
      if (move.type === 'select') this.#head = parent
      else await this.#runRound(move, parent, state.remaining)
      await this.#prune(move.type === 'select' ? [] : driver.keep?.(this.#state()))
    }
  }

  #state(): LoopState<Task, Out> {
    const { task, agents, maxIterations = 10 } = this.#options
    const iterations = [...this.#iterations]
    return {
      task,
      agents: agents.map(({ name }) => name),
      iterations,
      round: this.#round,
      remaining: maxIterations - iterations.length,
      head: this.#head,
      parents: iterations.map(({ index }) => index).filter((index) => this.#lineage.canDescendFrom(index)),
    }
  }

  async #prune(keep: readonly number[] | undefined): Promise<void> {
    const done = this.#iterations.filter(({ status }) => status === 'done').map(({ index }) => index)
    const indexes = await this.#lineage.prune([...(keep ?? done), this.#head?.index ?? -1])
    if (indexes.length > 0) this.#note({ type: 'pruned', indexes })
  }

  async #runRound(move: Move, parent: Iteration<Out> | undefined, remaining: number): Promise<void> {
    const { agents, maxConcurrency = 4 } = this.#options
    const lineage = this.#lineage
    const forks = parent && move.type === 'fanout' ? lineage.fork(parent.index) : undefined
    const jobs = branchesOf(move)
      .slice(0, remaining)
      .map((branch, position): PlannedIteration => {
        const name = branch.agent ?? parent?.agent
        const agent = agents.find((each) => each.name === name) ?? (agents[position % agents.length] as LoopAgent)
        const assignBox = (signal: AbortSignal) => {
          if (!parent) return lineage.start(agent.box, signal)
          return forks ? forks.branch(agent.box, signal) : lineage.continue(parent.index, agent.box, signal)
        }
        return { branch, agent, parentIndex: parent?.index, assignBox }
      })

    const first = this.#started
    const queue = jobs.values()
    const work = async () => {
      for (const job of queue) if (!this.#tracker.refusal && !this.#stop.signal.aborted) await this.#runJob(job)
    }
    const workers = Array.from({ length: Math.min(maxConcurrency, jobs.length) }, work)
    await Promise.all(workers.map((worker) => worker.catch((error) => this.#stop.abort(error))))
    await forks?.close()
    this.#stop.signal.throwIfAborted()

    const round = this.#iterations.slice(first)
    // After a fan-out that failed whole, its parent is still the best that there is.
    this.#head = selectWinner(round)?.candidate ?? (forks ? parent : round.at(-1)) ?? this.#head
    this.#round++
  }

  async #runJob({ branch, agent, parentIndex, assignBox }: PlannedIteration): Promise<void> {
    const { task, onWorkerBox } = this.#options
    const { signal } = this.#stop
    const cost = await IterationCost.open(this.#tracker, agent.maxCost, signal).catch((error) => {
      if (!hasCode(error, 'BUDGET_EXHAUSTED')) throw error
    })
    if (!cost) return

    const index = this.#started++
    const startedAt = performance.now()
    let assigned: AssignedBox | undefined
    let prompt = branch.prompt
    let ending: IterationEnding<Out>
    let stopListening = () => {}
    try {
      assigned = await assignBox(signal)
      const { box, origin, fallback } = assigned
      if (branch.context && (origin === 'fresh' || origin === 'copied')) prompt = `${branch.context}\n\n${prompt}`
      this.#note({
        type: 'started',
        index,
        parentIndex,
        agent: agent.name,
        origin,
        fallback,
        boxId: box.id,
        hostId: box.host.id,
      })
      const onEvent = (event: SessionEvent) => this.#tell({ type: 'session', at: Date.now(), index, event })
      stopListening = box.onRefusal((message) => this.#note({ type: 'refused', index, message }))
      const output = await takeTurn({ assigned, agent, prompt, cost, signal, onEvent })
      const judged = await unlessAborted(() => judge(this.#options, output, { task, index, box, signal }), [signal])
      ending = { status: 'done', ...judged }
    } catch (error) {
      if (!assigned) await cost.close('never began')
      if (signal.aborted || isFatal(error, assigned !== undefined)) throw error
      ending = { status: 'down', error: toFailure(error) }
    } finally {
      stopListening()
    }

    const iteration: Iteration<Out> = {
      index,
      round: this.#round,
      ...(parentIndex !== undefined && { parentIndex }),
      agent: agent.name,
      prompt,
      ...provenanceOf(assigned),
      spent: cost.tracker.spent,
      durationMs: Math.round(performance.now() - startedAt),
      ...ending,
    }
    this.#iterations[index] = iteration
    this.#note({
      type: 'ended',
      index,
      status: ending.status,
      ...(ending.status === 'done' && { verdict: ending.verdict }),
    })
    if (assigned && onWorkerBox) {
      this.#lineage.disown(assigned.box)
      await onWorkerBox(assigned.box, iteration)
    } else if (assigned) await this.#lineage.rest(index, assigned)
  }

  #note(untimed: Untimed<LoopEvent>): void {
    const event = { ...untimed, at: Date.now() }
    this.#trace.push(event)
    this.#tell(event)
  }

  /** A listener that fails is a broken contract too. */
  #tell(event: LoopEvent): void {
    const tell = async () => this.#options.onEvent?.(event)
    tell().catch((error) => this.#stop.abort(error))
  }
}

/**
 * Sends prompts to session programs in boxes, round after round, as a driver says. However it ends, its boxes are gone
 * by then.
 *
 * @example
 * const { winner } = await runLoop({ hosts: [host], task, agents: [solver], driver: fanoutDriver({ width: 4 }), validate })
 */
export async function runLoop<Task, Out = unknown>(options: LoopOptions<Task, Out>): Promise<LoopResult<Out>> {
  checkLoopOptions(options)
  return new Loop(options).run()
}
