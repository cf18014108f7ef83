import type { RunEvent } from '@coppice/supervisor'
import {
  ATTEMPT_STEP,
  type AttemptRecord,
  NODE_ACTOR,
  type NodeResult,
  type PlanTask,
  type Revision,
} from '../records.js'
import { type NodeStatus, type Outcome, PlanScheduler, type Transition } from '../scheduler.js'

/** A line of `transitions.jsonl`. */
export type Line = { ts: string; run_id: string } & (
  | { event: 'run_start'; total_nodes: number }
  | { event: 'node_transition'; node_id: string; from: NodeStatus; to: NodeStatus; attempt?: number; reason?: string }
  | {
      event: 'node_attempt'
      node_id: string
      attempt: number
      duration_s: number
      converged: boolean
      done_when_results: { cmd: string; rc: number; duration_s: number; tail?: string }[]
    }
  | ({ event: 'run_end' } & Ending)
)

export interface Ending {
  outcome: Outcome
  done: number
  failed: number
  blocked: number
  total_duration_s: number
}

export interface NodeReport {
  status: NodeStatus
  /** Its agent's id in the run's tree. */
  treeId?: string
  attempts: AttemptRecord[]
  reason?: string
  /** The branch's head once it was merged. */
  head?: Revision
}

type Unstamped<Each> = Each extends unknown ? Omit<Each, 'ts' | 'run_id'> : never

/** The story of a plan, read from its run's journal alone. The same events always give the same lines. */
export class PlanHistory {
  readonly task: PlanTask
  readonly nodes: ReadonlyMap<string, NodeReport>
  head: Revision
  ending: Ending | undefined
  /** The last event that it has read. */
  seq = 1
  readonly #runId: string
  readonly #scheduler: PlanScheduler
  readonly #ids = new Map<string, string>()
  readonly #startedAt: number
  #at: number
  #lines: Line[] = []

  /** `first` is the run's first event, which holds the snapshot. */
  constructor(runId: string, first: RunEvent & { type: 'spawned' }) {
    this.task = first.task as PlanTask
    const { nodes, site } = this.task
    this.nodes = new Map(nodes.map(({ id }) => [id, { status: 'pending', attempts: [] }]))
    this.head = { commit: site.base.commit }
    this.#runId = runId
    this.#startedAt = this.#at = first.at
    this.#write({ event: 'run_start', total_nodes: nodes.length })
    this.#scheduler = new PlanScheduler(nodes, (transition) => this.#moved(transition))
  }

  /** The lines since the last call. */
  takeLines(): Line[] {
    return this.#lines.splice(0)
  }

  apply(event: RunEvent): void {
    this.seq = event.seq
    this.#at = event.at
    const id = 'node' in event ? this.#ids.get(event.node) : undefined
    if (event.type === 'spawned' && event.actor === NODE_ACTOR) this.#started(event.node, event.label as string)
    else if (event.type === 'recorded' && id && event.name === ATTEMPT_STEP)
      this.#attempted(id, event.value as AttemptRecord)
    else if (event.type === 'settled' && id) this.#settled(id, event)
    else if (event.type === 'settled' && event.parent === undefined) this.#ended()
  }

  #story(id: string): NodeReport {
    return this.nodes.get(id) as NodeReport
  }

  #started(treeId: string, id: string): void {
    this.#ids.set(treeId, id)
    this.#story(id).treeId = treeId
    this.#scheduler.start(id)
  }

  #attempted(id: string, record: AttemptRecord): void {
    const { attempt, durationMs, converged, gates } = record
    const results = gates.map(({ cmd, rc, durationMs: ms, tail }) => ({
      cmd,
      rc,
      duration_s: ms / 1_000,
      ...(tail !== undefined && { tail }),
    }))
    this.#story(id).attempts.push(record)
    this.#write({
      event: 'node_attempt',
      node_id: id,
      attempt,
      duration_s: durationMs / 1_000,
      converged,
      done_when_results: results,
    })
  }

  #settled(id: string, settled: RunEvent & { type: 'settled' }): void {
    const story = this.#story(id)
    const result =
      settled.status === 'done'
        ? (settled.out as NodeResult)
        : { status: 'failed' as const, reason: settled.error?.message ?? settled.reason }
    if (result.status === 'done') story.head = this.head = result.head
    else story.reason = result.reason
    this.#scheduler.end(id, result.status)
  }

  #ended(): void {
    const scheduler = this.#scheduler
    scheduler.abandon()
    this.ending = {
      outcome: scheduler.outcome([...this.nodes.values()].some(({ attempts }) => attempts.length > 1)),
      done: scheduler.count('done'),
      failed: scheduler.count('failed'),
      blocked: scheduler.count('blocked'),
      total_duration_s: (this.#at - this.#startedAt) / 1_000,
    }
    this.#write({ event: 'run_end', ...this.ending })
  }

  #moved({ id, from, to, because }: Transition): void {
    const story = this.#story(id)
    story.status = to
    if (to === 'blocked') story.reason = because ? `It depends on ${because}, which failed.` : 'The run was stopped.'
    const attempt = to === 'running' ? 1 : story.attempts.length
    this.#write({
      event: 'node_transition',
      node_id: id,
      from,
      to,
      ...(attempt > 0 && { attempt }),
      ...(story.reason && { reason: story.reason }),
    })
  }

  #write(line: Unstamped<Line>): void {
    this.#lines.push({ ts: new Date(this.#at).toISOString(), run_id: this.#runId, ...line })
  }
}
