import type { RunEvent } from '@coppice/supervisor'
import {
  type Announcements,
  type AttemptRecord,
  branchOf,
  NODE_ACTOR,
  type NodeResult,
  type PlanResult,
  type PlanTask,
  type RecordedSteps,
  type Revision,
  SETUP_ACTOR,
  sideBranchOf,
} from '../records.js'
import { PlanScheduler, type Transition } from '../scheduler.js'
import type { NodeReport, PlanReport } from './report.js'
import type { Line } from './transitions.js'

const ROOT = '0'

type Unstamped<Each> = Each extends unknown ? Omit<Each, 'ts' | 'run_id'> : never
type EventOf<Type> = RunEvent & { type: Type }
type Step = { [Name in keyof RecordedSteps]: { type: Name; value: RecordedSteps[Name] } }[keyof RecordedSteps]

/** One thing that has happened in a plan. `node` is the one that it happened to, if it is any one's. */
export type PlanEvent = { node?: NodeReport } & (
  | Step
  | { type: 'line'; value: Line }
  | { type: 'announcement'; value: string }
  | { type: 'toolchains'; value: string[] }
)

/** What a leaf is doing, by the first word of its label. */
const ACTIVITIES: Record<string, string> = {
  attempt: 'the agent is working',
  gates: 'running the gates',
  merge: 'running the gates on the merged work',
  'set-up': 'setting up',
  tools: "looking for the gates' tools",
  final: 'running every gate on the result',
  check: 'finding the merge that broke a gate',
  revert: 'taking failed work off the branch',
}

/** A plan's history, read from its run's journal alone. The same events always give the same lines. */
export class PlanHistory {
  readonly task: PlanTask
  /** It changes as events are applied. */
  readonly report: PlanReport
  head: Revision
  /** The last event that it has read. */
  seq = 1
  readonly #nodes: Map<string, NodeReport>
  readonly #scheduler: PlanScheduler
  /** By id in the run's tree. */
  readonly #agents = new Map<string, NodeReport>()
  readonly #leaves = new Map<string, { owner?: NodeReport; isSetup: boolean; announced: number }>()
  /** Each node's latest work, and whether it changes anything. */
  readonly #work = new Map<string, { work: Revision; isEmpty: boolean }>()
  readonly #changedBranch = new Set<string>()
  #at: number
  #events: PlanEvent[] = []

  /** `first` is the run's first event, which holds the snapshot. */
  constructor(id: string, first: EventOf<'spawned'>) {
    this.task = first.task as PlanTask
    const { commit } = this.task.site.base
    const nodes = this.task.nodes.map(
      (node): NodeReport => ({ id: node.id, status: 'pending', attempts: [], notes: [], treeIds: [] }),
    )
    this.report = { id, branch: branchOf(id), base: commit, commit, startedAt: first.at, nodes }
    this.head = { commit }
    this.#nodes = new Map(nodes.map((node) => [node.id, node]))
    this.#at = first.at
    this.#write({ event: 'run_start', total_nodes: nodes.length })
    this.#scheduler = new PlanScheduler(this.task.nodes, (transition) => this.#moved(transition))
  }

  /** What has happened since the last call. */
  takeEvents(): PlanEvent[] {
    return this.#events.splice(0)
  }

  workOf(id: string): Revision | undefined {
    return this.#work.get(id)?.work
  }

  /** Whether it reads this event's values, however large they are. Of other events, previews will do. */
  needsValuesOf({ type, node = '' }: { type: string; node?: string }): boolean {
    return (type === 'recorded' || type === 'settled') && (this.#leaves.get(node)?.isSetup ?? true)
  }

  apply(event: RunEvent): void {
    this.seq = event.seq
    this.#at = event.at
    if (event.type === 'spawned') this.#spawned(event)
    else if (event.type === 'progressed') this.#progressed(event)
    else if (event.type === 'recorded' && event.effect === 'step')
      this.#stepped({ type: event.name, value: event.value } as Step, this.#agents.get(event.node))
    else if (event.type === 'settled') this.#settled(event)
  }

  #node(id: string): NodeReport {
    return this.#nodes.get(id) as NodeReport
  }

  #spawned({ node: treeId, parent = '', actor, label = '' }: EventOf<'spawned'>): void {
    if (actor === NODE_ACTOR) {
      const node = this.#node(label)
      this.#agents.set(treeId, node)
      node.treeIds.push(treeId)
      node.startedAt ??= this.#at
      node.endedAt = this.report.activity = undefined
      this.#scheduler.start(label)
      return
    }
    const owner = this.#agents.get(parent)
    const subject = owner ?? this.report
    this.#leaves.set(treeId, { owner, isSetup: actor === SETUP_ACTOR, announced: 0 })
    subject.activity = ACTIVITIES[label.split(' ')[0] as string]
  }

  #progressed({ node: treeId, value }: EventOf<'progressed'>): void {
    const leaf = this.#leaves.get(treeId)
    const { announced = [] }: Partial<Announcements> = Object(value)
    for (const message of leaf ? announced.slice(leaf.announced) : [])
      this.#events.push({ type: 'announcement', value: message, node: leaf?.owner })
    if (leaf) leaf.announced = announced.length
  }

  #stepped(step: Step, own: NodeReport | undefined): void {
    const node = own ?? ('node' in step.value ? this.#node(step.value.node) : undefined)
    if (node && step.type === 'attempt') this.#attempted(node, step.value)
    if (node && step.type === 'outage') {
      this.#keepWork(node, step.value)
      node.activity = 'waiting for an outage to end'
    }
    if (step.type === 'flake')
      node?.notes.push(`This gate failed in the final check, and passed when it was run again: ${step.value.cmd}`)
    if (step.type === 'revert') this.#moveHead(step.value.head)
    this.#events.push({ ...step, node })
  }

  #attempted(node: NodeReport, record: AttemptRecord): void {
    const { work: _, ...attempt } = record
    const { durationMs, converged, gates, notes = [] } = record
    node.attempts.push(attempt)
    node.notes.push(...notes)
    node.activity = 'waiting to try again'
    this.#keepWork(node, record)
    this.#write({
      event: 'node_attempt',
      node_id: node.id,
      attempt: record.attempt,
      duration_s: durationMs / 1_000,
      converged,
      done_when_results: gates.map(({ cmd, rc, durationMs: ms, tail }) => ({
        cmd,
        rc,
        duration_s: ms / 1_000,
        ...(tail !== undefined && { tail }),
      })),
    })
  }

  #keepWork({ id }: NodeReport, { work, diff }: Pick<AttemptRecord, 'work' | 'diff'>): void {
    if (work) this.#work.set(id, { work, isEmpty: diff === undefined })
  }

  #moveHead(head: Revision): void {
    this.head = head
    this.report.commit = head.commit
  }

  #settled(settled: EventOf<'settled'>): void {
    const node = this.#agents.get(settled.node)
    const out = settled.status === 'done' ? settled.out : undefined
    const why = settled.status === 'done' ? '' : (settled.error?.message ?? settled.reason)
    const { toolchains = [] } = this.#leaves.get(settled.node)?.isSetup ? Object(out) : {}
    if (toolchains.length > 0) this.#events.push({ type: 'toolchains', value: toolchains })
    this.#leaves.delete(settled.node)
    if (node) this.#nodeEnded(node, (out as NodeResult) ?? { status: 'failed', reason: why })
    else if (settled.node === ROOT) this.#ended(out as PlanResult | undefined, why)
  }

  #nodeEnded(node: NodeReport, result: NodeResult): void {
    const { id } = node
    if (result.status === 'done') {
      if (result.head.commit !== this.head.commit) this.#changedBranch.add(id)
      this.#moveHead(result.head)
      node.commit = result.head.commit
    } else {
      this.#keepWork(node, result)
      node.reason = result.reason
      if (this.#work.has(id)) node.branch = sideBranchOf(this.report.id, id)
    }
    const isUnchanged = !this.#changedBranch.has(id) && (result.status === 'done' || this.#work.get(id)?.isEmpty)
    node.unchanged = isUnchanged || undefined
    node.activity = undefined
    node.endedAt = this.#at
    this.#scheduler.end(id, result.status)
  }

  #ended(result: PlanResult | undefined, why: string): void {
    const { report } = this
    const scheduler = this.#scheduler
    scheduler.abandon()
    // A run that was stopped has not passed its final check, even if every node is done.
    const soFar = scheduler.outcome(false)
    const outcome = result?.outcome ?? (soFar === 'clean' ? 'partial' : soFar)
    Object.assign(report, { outcome, endedAt: this.#at, activity: undefined, stopped: result ? undefined : why })
    this.#write({
      event: 'run_end',
      outcome,
      done: scheduler.count('done'),
      failed: scheduler.count('failed'),
      blocked: scheduler.count('blocked'),
      total_duration_s: (this.#at - report.startedAt) / 1_000,
    })
  }

  #moved({ id, from, to, because }: Transition): void {
    const node = this.#node(id)
    node.status = to
    if (to === 'blocked') node.reason = because ? `It depends on ${because}, which failed.` : 'The run was stopped.'
    const attempt = node.attempts.length + (to === 'running' ? 1 : 0)
    this.#write({
      event: 'node_transition',
      node_id: id,
      from,
      to,
      ...(attempt > 0 && { attempt }),
      ...(node.reason && { reason: node.reason }),
    })
  }

  #write(fields: Unstamped<Line>): void {
    const value = { ts: new Date(this.#at).toISOString(), run_id: this.report.id, ...fields }
    this.#events.push({ type: 'line', value, node: 'node_id' in fields ? this.#node(fields.node_id) : undefined })
  }
}
