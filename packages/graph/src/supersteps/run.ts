import { CoppiceError, InputError } from '@coppice/actor-core'
import { ChannelSet, type ChannelSpec, type Writes } from '@coppice/channel-store'
import type { Scope } from '@coppice/supervisor'
import { type Ended, runBranches, toPairs } from './branches.js'
import { CHECKPOINT_STEP, type Checkpoint, ENTRY, type Entry, type Pairs, type Position } from './checkpoint.js'
import { type Shape, START } from './definition.js'
import { assertNothingWaits, schedule } from './schedule.js'

/** One run of a graph. Its channels live in the agent's memory: a replay folds the same results in the same order. */
export class GraphRun {
  readonly #shape: Shape
  readonly #upstream: Map<string, Set<string>>
  readonly #scope: Scope
  readonly #channels: ChannelSet
  readonly #written: Pairs[] = []

  constructor(shape: Shape, upstream: Map<string, Set<string>>, scope: Scope) {
    this.#shape = shape
    this.#upstream = upstream
    this.#scope = scope
    this.#channels = new ChannelSet(shape.channels)
  }

  /** Gives the final state; or, as a subgraph, the writes of its own nodes to the channels that it shares. */
  async run(task: unknown): Promise<unknown> {
    const { name, maxSteps } = this.#shape
    const entry = (task as { [ENTRY]?: Entry } | undefined)?.[ENTRY]
    let checkpoint = await this.#enter(entry, task)
    for (let steps = 0; checkpoint.next.length > 0; steps++) {
      if (steps === maxSteps) {
        throw new CoppiceError(
          'STEP_LIMIT',
          `The graph ${name} has not ended after ${maxSteps} steps. Give its cycle a way out, or raise maxSteps.`,
        )
      }
      checkpoint = await this.#superstep(checkpoint)
    }
    assertNothingWaits(this.#shape, checkpoint)
    if (entry && 'shared' in entry) return this.#written.flat().filter(([channel]) => entry.shared.includes(channel))
    return checkpoint.state
  }

  #enter(entry: Entry | undefined, task: unknown): Promise<Checkpoint> {
    if (entry && 'fork' in entry) {
      const { fork } = entry
      const unknown = [...fork.next.map(({ node }) => node), ...fork.waiting].find(
        (node) => !this.#shape.nodes.has(node),
      )
      if (unknown)
        throw new InputError(
          'INVALID_TASK',
          `The checkpoint leads to "${unknown}", which is not a node of ${this.#shape.name}.`,
        )
      this.#channels.restore(fork.state, { step: fork.step })
      this.#apply(fork.step, 'the fork', entry.update)
      return this.#record(() => ({ ...fork, state: this.#channels.snapshot() }))
    }
    if (entry) this.#channels.restore(entry.state)
    this.#apply(0, 'the input', entry?.update ?? toPairs(task, `The task of ${this.#shape.name}`))
    return this.#commit(0, [START], { next: [], waiting: [], joins: [] })
  }

  async #superstep(before: Checkpoint): Promise<Checkpoint> {
    const step = before.step + 1
    const branches = await runBranches(this.#scope, this.#shape, before.next, () => this.#state())
    this.#scope.signal.throwIfAborted()
    const failures = branches.filter(({ writes }) => !writes)
    if (failures[0]) return this.#fail(before, branches, failures[0])

    for (const [index, { node, writes = [], ...branch }] of branches.entries()) {
      this.#apply(step, 'input' in branch ? `${node} (branch ${index})` : node, writes)
      this.#written.push(writes)
    }
    return this.#commit(step, [...new Set(branches.map(({ node }) => node))], before)
  }

  /** Keeps what the other branches wrote, so that a fork from here runs only those that failed. */
  async #fail(before: Checkpoint, branches: Ended[], { node, error }: Ended): Promise<never> {
    const failed = [...new Set(branches.flatMap((branch) => (branch.writes ? [] : [branch.node])))]
    await this.#record(() => ({ ...before, failed, next: branches.map(({ error: _, ...branch }) => branch) }))
    const message = `Node "${node}" of ${this.#shape.name} failed in step ${before.step + 1}: ${error?.message}`
    throw Object.assign(new CoppiceError('NODE_FAILED', message, { cause: error }), {
      retryable: (error as { retryable?: boolean }).retryable,
    })
  }

  /** Routes run inside the recorded step, so a replay follows what they chose the first time. */
  #commit(step: number, ran: string[], before: Position): Promise<Checkpoint> {
    const facts = { state: () => this.#state(), isReady: (channel: string) => this.#channels.isReady(channel) }
    return this.#record(() => ({
      step,
      ran,
      state: this.#channels.snapshot(),
      ...schedule(this.#shape, this.#upstream, before, ran, facts),
    }))
  }

  #record(make: () => Checkpoint): Promise<Checkpoint> {
    return this.#scope.step(CHECKPOINT_STEP, make)
  }

  #apply(step: number, writer: string, writes: Pairs): void {
    this.#channels.apply({ step, writer, writes: writes as Writes<ChannelSpec> })
  }

  /** What nodes and routes see, which unlike a checkpoint has the untracked channels. */
  #state(): Record<string, unknown> {
    const all = Object.keys(this.#shape.channels).map((name) => [name, this.#channels.get(name)])
    return Object.fromEntries(all.filter(([, value]) => value !== undefined))
  }
}
