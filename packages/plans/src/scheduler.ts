import type { PlanNode } from './format/schema.js'
import { PathSet } from './globs.js'
import type { NodeStatus, PlanOutcome } from './records.js'

export interface Transition {
  id: string
  from: NodeStatus
  to: NodeStatus
  /** For `blocked`: the failed node that it descends from. */
  because?: string
}

interface NodeState {
  node: PlanNode
  status: NodeStatus
  waitsFor: number
  dependents: NodeState[]
  touches?: PathSet
}

const touchesOf = (state: NodeState) => (state.touches ??= new PathSet(state.node.touches))

function canShare(a: NodeState, b: NodeState): boolean {
  return a.node.parallel_safe && b.node.parallel_safe && !touchesOf(a).couldOverlap(touchesOf(b))
}

/** Where each node of a plan stands, and which may start. It does nothing itself, so running and reporting can share it. */
export class PlanScheduler {
  readonly #states: Map<string, NodeState>
  readonly #ready = new Set<NodeState>()
  readonly #running = new Set<NodeState>()
  readonly #onTransition: (transition: Transition) => void

  constructor(nodes: readonly PlanNode[], onTransition: (transition: Transition) => void = () => {}) {
    this.#onTransition = onTransition
    this.#states = new Map(
      nodes.map((node) => [node.id, { node, status: 'pending', waitsFor: node.depends_on.length, dependents: [] }]),
    )
    for (const state of this.#states.values()) {
      for (const id of state.node.depends_on) this.#state(id).dependents.push(state)
      if (state.waitsFor === 0) this.#move(state, 'ready')
    }
  }

  get statuses(): Record<string, NodeStatus> {
    return Object.fromEntries([...this.#states].map(([id, { status }]) => [id, status]))
  }

  node(id: string): PlanNode {
    return this.#state(id).node
  }

  /** Starts every ready node that can run beside those that are running, longest ready first. */
  startAll(maxParallel: number): PlanNode[] {
    const started: PlanNode[] = []
    const running = [...this.#running]
    for (const state of this.#ready) {
      if (running.length >= maxParallel || running[0]?.node.parallel_safe === false) break
      if (!running.every((other) => canShare(state, other))) continue
      this.#move(state, 'running')
      running.push(state)
      started.push(state.node)
    }
    return started
  }

  status(id: string): NodeStatus {
    return this.#state(id).status
  }

  hasDoneDependent(id: string): boolean {
    return this.#state(id).dependents.some(({ status }) => status === 'done')
  }

  start(id: string): void {
    this.#move(this.#state(id), 'running')
  }

  end(id: string, status: 'done' | 'failed'): void {
    const state = this.#state(id)
    this.#move(state, status)
    if (status === 'done') {
      // A node that was repaired ends twice, and by then none of its dependents is pending.
      for (const dependent of state.dependents.filter((each) => each.status === 'pending'))
        if (--dependent.waitsFor === 0) this.#move(dependent, 'ready')
      return
    }
    // An array visits what is pushed on the way.
    const fallen = [state]
    for (const { dependents } of fallen) {
      for (const dependent of dependents.filter((each) => each.status === 'pending')) {
        this.#move(dependent, 'blocked', id)
        fallen.push(dependent)
      }
    }
  }

  /** For a run that was stopped: what had not begun never will. */
  abandon(): void {
    for (const state of this.#states.values())
      if (state.status === 'pending' || state.status === 'ready') this.#move(state, 'blocked')
  }

  count(status: NodeStatus): number {
    return [...this.#states.values()].filter((state) => state.status === status).length
  }

  outcome(neededRetry: boolean): PlanOutcome {
    const done = this.count('done')
    if (done === this.#states.size) return neededRetry ? 'clean_with_flake' : 'clean'
    if (done === 0) return 'catastrophic'
    return this.count('failed') > 0 && this.count('blocked') > 0 ? 'stuck' : 'partial'
  }

  #state(id: string): NodeState {
    return this.#states.get(id) as NodeState
  }

  #move(state: NodeState, to: NodeStatus, because?: string): void {
    const from = state.status
    state.status = to
    for (const [status, states] of [
      ['ready', this.#ready],
      ['running', this.#running],
    ] as const) {
      if (to === status) states.add(state)
      else states.delete(state)
    }
    this.#onTransition({ id: state.node.id, from, to, because })
  }
}

/** What would run side by side, if every node took as long as every other. */
export function* roundsOf(nodes: readonly PlanNode[], maxParallel: number): Generator<string[]> {
  const scheduler = new PlanScheduler(nodes)
  for (let round = scheduler.startAll(maxParallel); round.length > 0; round = scheduler.startAll(maxParallel)) {
    yield round.map(({ id }) => id)
    for (const { id } of round) scheduler.end(id, 'done')
  }
}
