import type { ChannelSpec, ChannelWrites } from '@coppice/channel-store'
import type { Run } from '@coppice/supervisor'
import { isUpdate, toPairs } from './branches.js'
import { CHECKPOINT_STEP, type Checkpoint } from './checkpoint.js'

/** What `graph.stream` gives: each branch's update, and each checkpoint. */
export type GraphEvent<Spec extends ChannelSpec = ChannelSpec> =
  /** A branch has finished. Its writes are not folded in until its whole superstep has. */
  | { type: 'update'; step: number; node: string; writes: ChannelWrites<Spec> }
  | ({ type: 'checkpoint' } & Checkpoint<Spec>)

/** What `graph.stream` takes beside the run. */
export interface GraphStreamOptions {
  /** The graph's node in the run. Default: the root. */
  node?: string
  /** Set to false to stop at the latest event. */
  follow?: boolean
  signal?: AbortSignal
}

/** A graph's updates and checkpoints, read from its run's journal. */
export async function* streamGraph(
  run: Run,
  { node = '0', ...options }: GraphStreamOptions = {},
): AsyncGenerator<GraphEvent> {
  let step = 0
  for await (const event of run.events(options)) {
    if (event.type === 'settled' && event.node === node) return
    if (event.type === 'recorded' && event.node === node && event.name === CHECKPOINT_STEP && !event.error) {
      const checkpoint = event.value as Checkpoint
      step = checkpoint.step
      yield { type: 'checkpoint', ...checkpoint }
    }
    if (event.type === 'settled' && event.parent === node && event.status === 'done' && isUpdate(event.out)) {
      yield {
        type: 'update',
        step: step + 1,
        node: event.label,
        writes: toPairs(event.out, 'The update') as ChannelWrites<ChannelSpec>,
      }
    }
  }
}
