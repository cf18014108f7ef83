import type { ChannelSpec, StateOf } from '@coppice/channel-store'
import { type Actor, defineAgent, type Run } from '@coppice/supervisor'
import { toPairs } from './branches.js'
import { checkGraph } from './check.js'
import { type Checkpoint, ENTRY, type GraphEntry } from './checkpoint.js'
import { type GraphSpec, rememberStructure, type UpdateOf } from './definition.js'
import { type GraphEvent, type GraphStreamOptions, streamGraph } from './history.js'
import { toMermaid } from './mermaid.js'
import { Reachability } from './reachability.js'
import { GraphRun } from './run.js'

/** A task that starts a graph from a checkpoint. */
export type GraphFork = { readonly [ENTRY]: unknown }

/** An ordinary agent, whose task is its first update and whose output is its final state. */
export interface Graph<Spec extends ChannelSpec = ChannelSpec>
  extends Actor<UpdateOf<Spec> | GraphFork, StateOf<Spec>> {
  /** Each branch's update as it finishes, and a checkpoint after each superstep, until the graph ends. */
  stream(run: Run, options?: GraphStreamOptions): AsyncIterableIterator<GraphEvent<Spec>>
  /** The checkpoints so far, oldest first. */
  history(run: Run, options?: Pick<GraphStreamOptions, 'node'>): Promise<Checkpoint<Spec>[]>
  /**
   * A task that goes on from a checkpoint, with `update` folded into its state.
   *
   * @example
   * await client.start(graph, graph.forkFrom((await graph.history(run))[2], { tone: 'formal' }))
   */
  forkFrom(checkpoint: Checkpoint<Spec>, update?: UpdateOf<Spec>): GraphFork
  toMermaid(): string
}

/**
 * Defines a graph that runs in supersteps. The nodes of a step run side by side, on any workers; then their updates
 * are folded into the channels in a fixed order, and the edges choose the next step.
 *
 * @example
 * const review = defineGraph({
 *   name: 'review',
 *   channels: { text: channels.lastValue<string>(), notes: channels.topic<string>() },
 *   nodes: { spelling, style },
 *   edges: [{ from: 'START', to: ['spelling', 'style'] }],
 * })
 */
export function defineGraph<Spec extends ChannelSpec, const Node extends string>(
  spec: GraphSpec<Spec, Node>,
): Graph<Spec> {
  const structure = checkGraph(spec as unknown as GraphSpec)
  const reachability = new Reachability(structure)
  const graph: Graph = Object.freeze({
    ...defineAgent({
      name: structure.name,
      intensity: spec.intensity,
      uses: [...structure.nodes.values()].map(({ run }) => run),
      act: (task, scope) => new GraphRun(structure, reachability, scope).run(task) as Promise<StateOf<ChannelSpec>>,
    }),
    stream: streamGraph,
    async history(run, options) {
      const checkpoints: Checkpoint[] = []
      for await (const { type, ...checkpoint } of streamGraph(run, { ...options, follow: false })) {
        if (type === 'checkpoint') checkpoints.push(checkpoint as Checkpoint)
      }
      return checkpoints
    },
    forkFrom({ step, ran, state, next, waiting, joins, before, failed }, update) {
      const entry: GraphEntry = {
        fork: { step, ran, state, next, waiting, joins, before, failed },
        update: toPairs(update, 'The update'),
      }
      return { [ENTRY]: entry }
    },
    toMermaid: () => toMermaid(structure),
  } satisfies Graph)
  rememberStructure(graph, structure)
  return graph as unknown as Graph<Spec>
}
