import type { ChannelSpec, StateOf } from '@coppice/channel-store'

export type Pairs = readonly (readonly [string, unknown])[]

/** One run of a graph node in a superstep. Without `input`, it gets the state. */
export interface GraphBranch {
  node: string
  input?: unknown
  /** Set if it has run already, in a superstep that another branch failed. */
  writes?: readonly (readonly [channel: string, value: unknown])[]
}

/** A graph's state between two supersteps. It is stored in the journal. */
export interface Checkpoint<Spec extends ChannelSpec = ChannelSpec> {
  /** 0 is the input. */
  step: number
  /** The nodes that ran in this step. */
  ran: string[]
  state: StateOf<Spec>
  /** The branches of the next superstep, in the order that their updates will be folded. */
  next: GraphBranch[]
  /** Nodes that wait for a channel or for another edge, each with the nodes that have led to it so far. */
  waiting: [node: string, from: string[]][]
  /** Joins that have begun, each with the nodes that have arrived. */
  joins: [join: { from: readonly string[]; to: readonly string[] }, arrived: string[]][]
  /** Those two as they were before this step's edges were followed, so that a fork can follow them again. */
  before: Pick<Checkpoint, 'waiting' | 'joins'>
  /** Set if the superstep after this one was tried, and failed: the nodes that must run again. */
  failed?: string[]
}

/** What has begun, and is not yet due to run. */
export type Backlog = Checkpoint['before']

export type Position = Pick<Checkpoint, 'waiting' | 'joins' | 'next'>

/** The name of the scope's step that records a checkpoint. */
export const CHECKPOINT_STEP = 'checkpoint'

/** A graph's task is its first update, unless it has this key. */
export const ENTRY = '$graph'

export type GraphEntry =
  | { fork: Checkpoint; update: Pairs }
  /** As a node of another graph: start from `state`, and hand back the writes to the `shared` channels. */
  | { shared: string[]; state: Record<string, unknown>; update: Pairs }
