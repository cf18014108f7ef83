import type { ChannelSpec, StateOf } from '@coppice/channel-store'

export type Pairs = readonly (readonly [string, unknown])[]

/** One run of a node in a superstep. Without `input` it gets the state. */
export interface Branch {
  node: string
  input?: unknown
  /** Set if it has run already, in a superstep that another branch failed. */
  writes?: Pairs
}

/** Where a graph has got to, and what it will do next. */
export interface Position {
  /** The branches of the next superstep, in the order that their updates will be folded. */
  next: Branch[]
  /** Nodes that an edge has led to, and that wait for a channel or for work that is still upstream. */
  waiting: string[]
  /** For each join that has begun, by its place in `edges`: the nodes that have arrived. */
  joins: [edge: number, arrived: string[]][]
}

/** A graph between two supersteps. It is in the journal, so this is a stored format. */
export interface Checkpoint<Spec extends ChannelSpec = ChannelSpec> extends Position {
  /** 0 is the input. */
  step: number
  /** The nodes that ran in this step. */
  ran: string[]
  state: StateOf<Spec>
  /** Set if the superstep after this one was tried, and these nodes failed. */
  failed?: string[]
}

/** The name of the scope's step that records a checkpoint. */
export const CHECKPOINT_STEP = 'checkpoint'

/** A graph's task is its first update, unless it has this key. */
export const ENTRY = '$graph'

export type Entry =
  | { fork: Checkpoint; update: Pairs }
  /** As a node of another graph: start from `state`, and hand back the writes to the `shared` channels. */
  | { shared: string[]; state: Record<string, unknown>; update: Pairs }
