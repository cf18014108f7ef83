export type Kind = 'agent' | 'executor'

declare const types: unique symbol

/** An agent or an executor: something that can be spawned with a `Task`, and gives an `Out`. */
export interface Actor<Task = never, Out = unknown> {
  readonly kind: Kind
  readonly name: string
  /** Carries the types, and nothing at run time. */
  readonly [types]?: (task: Task) => Out
}

export type Strategy = 'one_for_one' | 'one_for_all' | 'rest_for_one'

export interface Intensity {
  maxRestarts: number
  withinMs: number
}
