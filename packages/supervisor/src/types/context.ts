import type { ChildProcessWithoutNullStreams } from 'node:child_process'
import type { Logger } from '@coppice/actor-core'
import type { ChannelSpec, ChannelStore } from '@coppice/channel-store'
import type { Usage } from '../budget/amounts.js'

/** Money set aside. One that is never settled is charged in full, and marked as an estimate. */
export interface Hold {
  /** What was set aside, which with `atLeast` may be less than was asked for. */
  readonly amount: Usage
  /**
   * Charges what was really spent, and returns the rest. A held dimension that `actual` leaves out is unknown, and is
   * charged in full: write a zero to get it back. Only the first call counts.
   */
  settle(actual?: Usage, details?: { cachedTokens?: number }): Promise<void>
}

/** How a hold may shrink or wait, and what it is for. */
export interface HoldOptions {
  /**
   * Lets the hold shrink to what the budget can pay, down to this amount. If only other such holds are in the way, it
   * waits for them, so use it for one short call.
   */
  atLeast?: Usage
  /** Dimensions whose cost cannot be told. If one has a limit, this throws `UNKNOWN_COST`; if not, the charge is an estimate. */
  unknown?: (keyof Usage)[]
  /** The model that the hold is for. Views break spending down by it. */
  model?: string
  /** Stops waiting for the hold. */
  signal?: AbortSignal
}

/** For a model call, which can do with less than it asks for. hold.lua has the rule. This is not public. */
export interface CallHoldOptions extends HoldOptions {
  /** Hold only a share of what is left, and at least what is useful `alone` on the budget, or `beside` others. */
  share?: { alone: Usage; beside: Usage; calls?: number; fraction?: number; unlessFits?: boolean }
  /** Says that you could work out a closer bound. If this one is a large part of the budget, the hold throws `BOUND_TOO_ROUGH`. */
  isRough?: boolean
}

export interface CallHold extends Hold {
  /** What was left of each dimension that limits the call. */
  readonly room?: Usage
}

/** What a step's function gets. A leaf gets all of this and more, as `ExecutorContext`. */
export interface StepContext {
  /** Aborts when the work should stop: a cancel, a deadline, an overrun, or a worker that is going away. */
  readonly signal: AbortSignal
  /** Aborts with `signal`, and also when this work has ended. Tie to it whatever must not outlive the work. */
  readonly lifetime: AbortSignal
  /** The same for every attempt at this work, and for no other work. Pass it to services that can ignore a repeat. */
  readonly idempotencyKey: string
  /** A pino logger whose lines carry the run's and the node's ids. */
  readonly log: Logger
  /** Sets money aside before it is spent, or throws `BUDGET_EXHAUSTED`. Waits while the run is paused. */
  hold(max: Usage, options?: HoldOptions): Promise<Hold>
  /** Records spending after the fact. If it does not fit, it is recorded all the same, and this throws. */
  meter(usage: Usage): Promise<void>
  /** Appends a value to this node's stream, for `run.stream` and `coppice logs`. Order is kept, and none is skipped. */
  emit(value: unknown): void
  /**
   * Starts a program, as Node's `spawn` does. It and the processes that it starts are killed when this work ends or is
   * told to stop, and when the worker dies. A program that cannot be found exits with status 127.
   *
   * @example
   * const tests = ctx.spawnProcess('npm', ['test'], { cwd: folder })
   * const [output, [status]] = await Promise.all([text(tests.stdout), once(tests, 'close')])
   */
  spawnProcess(
    command: string,
    args?: readonly string[],
    options?: { cwd?: string; env?: NodeJS.ProcessEnv },
  ): ChildProcessWithoutNullStreams
}

/** Bytes that are kept with a run, and named by their content. Pass the id around in place of something large. */
export interface Blobs {
  put(bytes: Uint8Array): Promise<string>
  get(id: string): Promise<Uint8Array>
}

/** What an executor's `execute` gets beside its task. */
export interface ExecutorContext extends StepContext {
  /** It is 1 at first, and higher after a lost worker, a retry or a restart. */
  readonly attempt: number
  readonly blobs: Blobs
  /**
   * Runs `fn` and records its result under `key`. A later attempt at this leaf gets that result instead, and so does a
   * later call in this attempt. What `fn` throws is not recorded.
   *
   * @example
   * execute: ({ query }, { toolCallId }) => ctx.once(toolCallId, () => search(query))
   */
  once<Out>(key: string, fn: () => Promise<Out> | Out): Promise<Out>
  /** Shows how the work is getting on. Of calls in quick succession, only the last is kept. */
  progress(value: unknown): void
  /** The channel store of this name. A leaf may run again, so give each update an `id` made from `idempotencyKey`. */
  channels<Spec extends ChannelSpec>(name: string, spec: Spec): ChannelStore<Spec>
  /** The next message in this leaf's inbox, or `undefined` after `timeoutMs`. */
  receive<Message = unknown>(options?: { timeoutMs?: number }): Promise<Message | undefined>
}
