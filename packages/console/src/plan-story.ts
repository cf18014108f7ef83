import { InputError } from '@coppice/actor-core'
import { branchOf, PLAN_ACTOR, PlanHistory } from '@coppice/plans'
import type { RunEvent, RunHistory, Stored } from '@coppice/supervisor'
import type { PlanNodeDetail, PlanPicture } from './api.js'

/** The rest of a plan's journal tells its chronicle nothing, and may hold large values. */
const matters = (event: Stored, nodeAgents: Set<string>) =>
  event.type !== 'progressed' && 'node' in event && nodeAgents.has(event.node)

/** A plan as its snapshot and its journal tell it, as of any event. */
export class PlanStory {
  readonly #history: RunHistory
  #read: { events: readonly Stored[]; seq: number; chronicle: PlanHistory; nodeAgents: Set<string> } | undefined
  #latest: Promise<unknown> = Promise.resolve()

  constructor(history: RunHistory) {
    this.#history = history
  }

  picture(seq: number): Promise<PlanPicture> {
    return this.#at(seq, ({ task, nodes, ending }) => ({
      outcome: ending?.outcome,
      branch: branchOf(this.#history.record.id),
      nodes: task.nodes.map(({ id, depends_on, max_ralph_iters }) => {
        const { status = 'pending', attempts = [] } = nodes.get(id) ?? {}
        return { id, depends_on, max_ralph_iters, status, attempts: attempts.length }
      }),
    }))
  }

  async node(id: string, seq: number): Promise<PlanNodeDetail> {
    const [node, story] = await this.#at(
      seq,
      ({ task, nodes }) => [task.nodes.find((each) => each.id === id), structuredClone(nodes.get(id))] as const,
    )
    if (!node || !story) throw new InputError('NODE_NOT_FOUND', `This plan has no node ${JSON.stringify(id)}.`)
    const attempts = story.attempts.map(async ({ work: _, diff, ...attempt }) => ({
      ...attempt,
      diff: diff && Buffer.from(await this.#history.record.blobs.get(diff)).toString(),
    }))
    return {
      ...node,
      status: story.status,
      reason: story.reason,
      treeId: story.treeId,
      attempts: await Promise.all(attempts),
    }
  }

  #at<T>(seq: number, look: (chronicle: PlanHistory) => T): Promise<T> {
    const result = this.#latest.then(() => this.#readUpTo(seq)).then(look)
    this.#latest = result.catch(() => {})
    return result
  }

  async #readUpTo(seq: number): Promise<PlanHistory> {
    const history = this.#history
    const { events } = history
    if (this.#read?.events !== events || this.#read.seq > seq) {
      const first = (await history.open(events[0] as Stored)) as RunEvent & { type: 'spawned' }
      if (first.actor !== PLAN_ACTOR) throw new InputError('NODE_NOT_FOUND', 'This run is not of a plan.')
      this.#read = { events, seq: 1, chronicle: new PlanHistory(history.record.id, first), nodeAgents: new Set(['0']) }
    }
    const read = this.#read
    for (const event of events.slice(read.seq, seq)) {
      if (event.type === 'spawned' && event.parent === '0') read.nodeAgents.add(event.node)
      if (matters(event, read.nodeAgents))
        read.chronicle.apply(await history.open(event, event.type === 'spawned' ? 0 : undefined))
      read.seq = event.seq
    }
    read.chronicle.takeLines()
    return read.chronicle
  }
}
