import type { Logger, Schema } from '@coppice/actor-core'
import type { ChannelSpec, ChannelStore } from '@coppice/channel-store'
import type { Dimension, Usage } from '../budget/amounts.js'
import type { Balance } from '../budget/balance.js'
import type { Actor } from './actor.js'
import type { StepContext } from './context.js'
import type { Settled } from './settled.js'
import type { SpawnOptions } from './spawn-options.js'
import type { RunView } from './view.js'

/** A channel store as an agent sees it, with only the calls that can be replayed. */
export type ScopeChannels<Spec extends ChannelSpec = ChannelSpec> = Pick<
  ChannelStore<Spec>,
  'apply' | 'get' | 'isReady' | 'snapshot' | 'whenReady'
>

/** A child that has been spawned. */
export interface Handle<Out = unknown> {
  readonly id: string
  /** The child's Settled, typed. It is still given by `next()` as well. */
  result(): Promise<Settled<Out>>
  /** Stops the child and everything beneath it. It is not restarted. */
  cancel(): Promise<void>
}

/** Why a child was not started. */
export interface SpawnRefusal {
  ok: false
  reason: 'budget-exhausted' | 'depth-exceeded' | 'scope-closed'
  /** How much more the parent would have needed. */
  shortfall?: Usage
}

/** A child's handle, or why it was not started. */
export type SpawnResult<Out = unknown> = { ok: true; handle: Handle<Out> } | SpawnRefusal

/** What `scope.map` takes beside the tasks. */
export interface MapOptions<Task = unknown> extends Omit<SpawnOptions, 'label'> {
  /** The most children that are live at once. Default: no limit. */
  concurrency?: number
  label?: string | ((task: Task, index: number) => string)
}

/** What `scope.step` takes beside its function. */
export interface StepOptions {
  /** How many more times the function is called if it throws. Only the last try is recorded. */
  retries?: number
  /** Set to false if a run that goes on `from` this one should run the step again, and so every step after it. */
  reuse?: boolean
}

/** What `scope.ask` takes beside its question. */
export interface AskOptions<Answer = unknown> {
  /** A zod schema, or any Standard Schema. The agent gets what it makes of the answer. */
  schema?: Schema<unknown, Answer>
  timeoutMs?: number
}

/**
 * An agent's balances and deadline, from `scope.budget()`. `available` is what it could spend or give to a child now,
 * counting its ancestors. That is `Infinity` if nothing limits it.
 */
export type ScopeBudget = Record<Dimension, Balance & { available: number }> & {
  /** The earliest deadline of this agent and its ancestors, on the clock of `scope.now()`. */
  deadline?: number
}

/**
 * An agent's one way to reach the world. Every call is journaled. After a crash `act` runs again from the top, and
 * each call returns what it returned before, in the same order.
 */
export interface Scope {
  readonly runId: string
  /** This agent's node id, for others to `send` to. */
  readonly id: string
  readonly parentId: string | undefined
  /** Aborts when the agent is told to stop, or when `act` has ended. */
  readonly signal: AbortSignal
  /** A pino logger whose lines carry the run's and the node's ids. A replay logs them again. */
  readonly log: Logger

  /**
   * Starts a child, which is paid for out of this agent's balance. Read its Settled with `next()` or `settled()`.
   *
   * @example
   * const spawned = await scope.spawn(square, 3, { budget: { tokens: 100 } })
   * if (!spawned.ok) scope.log.warn(spawned.reason)
   */
  spawn<Task, Out>(actor: Actor<Task, Out>, task: NoInfer<Task>, options?: SpawnOptions): Promise<SpawnResult<Out>>
  /** The next spawned child to settle, or `null` if none is outstanding. */
  next(): Promise<Settled | null>
  /** `next()`, until it gives `null`. */
  settled(): AsyncIterableIterator<Settled>
  /** Spawns a child and waits for it: its output, or its error as a throw. `next()` does not see it. */
  call<Task, Out>(actor: Actor<Task, Out>, task: NoInfer<Task>, options?: SpawnOptions): Promise<Out>
  /**
   * Runs a child for each task, and gives their Settled in the order of the tasks. `budget` is for each child; one
   * that does not fit waits for its siblings' refunds. If all are down, throws the first one's error.
   */
  map<Task, Out>(
    actor: Actor<Task, Out>,
    tasks: Iterable<NoInfer<Task>>,
    options?: MapOptions<Task>,
  ): Promise<Settled<Out>[]>

  /**
   * Runs `fn` here and journals what it returns or throws. Once that is recorded it never runs again.
   *
   * @example
   * const names = await scope.step('list', () => readdir(folder))
   */
  step<Out>(name: string, fn: (ctx: StepContext) => Promise<Out> | Out, options?: StepOptions): Promise<Out>
  /** Waits. The time of waking is recorded, so a crash does not move it. */
  sleep(ms: number): Promise<void>
  /** Milliseconds since 1970, as of the last thing that this agent heard. It moves only across an `await` on the scope. */
  now(): number
  /** From 0 up to 1; the same sequence in every replay. Not for secrets. */
  random(): number
  /**
   * Lets code change while runs are in flight. It is false while this agent replays a part of its history that was
   * recorded without this call. Otherwise it is true, and that is recorded.
   *
   * @example
   * const prompt = scope.patched('shorter prompt') ? NEW_PROMPT : OLD_PROMPT
   */
  patched(name: string): boolean

  /** Puts a message in a node's inbox. Resolves false if that node has already settled. */
  send(id: string, message: unknown): Promise<boolean>
  /** The next message in this agent's inbox, or `undefined` after `timeoutMs`. */
  receive<Message = unknown>(options?: { timeoutMs?: number }): Promise<Message | undefined>
  /**
   * Waits for an answer that fits `schema`. One that does not is refused to its sender, and the question stays open.
   *
   * @example
   * if (await scope.ask('Publish?', { schema: z.boolean() })) await scope.call(publish, draft)
   */
  ask<Answer = unknown>(question: string, options: AskOptions<Answer> & { timeoutMs?: undefined }): Promise<Answer>
  /** The same, but after `timeoutMs` the question is closed, and this gives `undefined`. */
  ask<Answer = unknown>(question: string, options: AskOptions<Answer>): Promise<Answer | undefined>
  /** Waits for a person's answer, of any kind, for as long as it takes. */
  ask<Answer = unknown>(question: string): Promise<Answer>

  /**
   * Return this from `act`, and the agent starts again with `task` and an empty history, so that replays stay short. It
   * keeps its id, its inbox and its budget. Its live children are cancelled, as at any return.
   *
   * @example
   * if (++turns === 200) return scope.continueAsNew({ messages })
   */
  continueAsNew(task: unknown): never

  /** The channel store of this name. Each call on it is journaled, and each update is applied once. */
  channels<Spec extends ChannelSpec>(name: string, spec: Spec): ScopeChannels<Spec>

  budget(): Promise<ScopeBudget>
  /** This agent and everything beneath it, as of this call. */
  view(): Promise<RunView>
}
