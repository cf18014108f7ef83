import type { ChannelSpec, ChannelWrites, NameOf, StateOf, WriteOf } from '@coppice/channel-store'
import type { Actor, SpawnOptions } from '@coppice/supervisor'

export const START = 'START'
export const END = 'END'

// biome-ignore lint/suspicious/noConfusingVoidType: a node's code need not have a return statement
type Nothing = undefined | void

/**
 * What a graph node returns: an object of writes by channel; or a list of pairs, to write one channel twice; or
 * nothing.
 */
export type UpdateOf<Spec extends ChannelSpec> =
  { [Name in keyof Spec]?: WriteOf<Spec[Name]> } | ChannelWrites<Spec> | Nothing

/** A subgraph's own output is its state. As a node, it hands back its writes instead. */
type NodeActor<Spec extends ChannelSpec> = Actor<never, UpdateOf<Spec>> | (Actor & { toMermaid(): string })

/** A graph's node, with how it is to be run. */
export interface GraphNodeOptions<Spec extends ChannelSpec = ChannelSpec> extends Omit<SpawnOptions, 'label'> {
  run: NodeActor<Spec>
  /** Once an edge leads here, the node still waits until this channel is ready. */
  waitFor?: NameOf<Spec>
  /** The most branches of this node that are live at once. */
  concurrency?: number
}

/** A node, which gets the state; or one branch of a node, which gets `input`. */
export type Target<Node extends string = string> = Node | typeof END | { node: Node | (string & {}); input: unknown }

/** Says which graph nodes run after which. */
export interface GraphEdge<Spec extends ChannelSpec = ChannelSpec, Node extends string = string> {
  /** Several make a join: every one of them must have run. */
  from: typeof START | Node | readonly Node[]
  /** Without a `route`, all of these. With one, those that it may choose. */
  to: Node | typeof END | readonly (Node | typeof END)[]
  route?(state: StateOf<Spec>): Target<Node> | readonly Target<Node>[]
}

/** What `defineGraph` takes. */
export interface GraphSpec<Spec extends ChannelSpec = ChannelSpec, Node extends string = string> {
  name: string
  channels: Spec
  /** Their order is the order in which their updates are folded. */
  nodes: Record<Node, NodeActor<NoInfer<Spec>> | GraphNodeOptions<NoInfer<Spec>>>
  edges: readonly GraphEdge<NoInfer<Spec>, NoInfer<Node>>[]
  /** More supersteps than this fail the graph as `STEP_LIMIT`. Default 100. */
  maxSteps?: number
  /** For nodes that restart. Default: 5 within 60 s. */
  intensity?: { maxRestarts: number; withinMs: number }
}

/** A spec with its shorthands spelled out. */
export interface GraphStructure {
  name: string
  channels: ChannelSpec
  nodes: Map<string, GraphNodeOptions>
  edges: { from: readonly string[]; to: readonly string[]; route?: GraphEdge['route'] }[]
  maxSteps: number
}

export const listOf = <T>(one: T | readonly T[]): readonly T[] => (Array.isArray(one) ? one : [one as T])

export function toStructure({ name, channels, nodes, edges, maxSteps = 100 }: GraphSpec): GraphStructure {
  return {
    name,
    channels,
    nodes: new Map(
      Object.entries(nodes).map(
        ([key, node]) => [key, 'run' in Object(node) ? node : { run: node }] as [string, GraphNodeOptions],
      ),
    ),
    edges: edges.map(({ from, to, route }) => ({ from: listOf(from), to: listOf(to), route })),
    maxSteps,
  }
}

const shapes = new WeakMap<Actor, GraphStructure>()

export const rememberStructure = (graph: Actor, structure: GraphStructure) => shapes.set(graph, structure)

/** The shape of an actor that is itself a graph. */
export const structureOf = (actor: Actor) => shapes.get(actor)
