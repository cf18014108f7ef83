export type Kind = 'agent' | 'executor'

declare const types: unique symbol

/** An agent or an executor: something that can be spawned with a `Task`, and gives an `Out`. */
export interface Actor<Task = never, Out = unknown> {
  readonly kind: Kind
  readonly name: string
  /** Carries the types, and nothing at run time. */
  readonly [types]?: (task: Task) => Out
}

/** Which siblings restart with a child. */
export type Strategy = 'one_for_one' | 'one_for_all' | 'rest_for_one'

/** How often an agent's children may restart within a period, before the agent itself fails. */
export interface Intensity {
  maxRestarts: number
  withinMs: number
}

/** How much of an executor's work may go on, across all runs and workers of the namespace. */
export interface ExecutorLimit<Task = unknown> {
  /** The most leaves that run at once. */
  concurrency?: number
  /** The most attempts that start within any `perMs`. */
  rate?: { count: number; perMs: number }
  /** Each key has a limit of its own. Views show the key, so it must be no secret. */
  key?(task: Task): string
}
