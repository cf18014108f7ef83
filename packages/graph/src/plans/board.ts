import type { PlanNode } from './format/schema.js'
import { Touches } from './globs.js'

export type NodeStatus = 'pending' | 'ready' | 'running' | 'done' | 'failed' | 'blocked'
export type Outcome = 'clean' | 'clean_with_flake' | 'partial' | 'stuck' | 'catastrophic'

export interface Transition {
  id: string
  from: NodeStatus
  to: NodeStatus
  /** For `blocked`: the failed node that it descends from. */
  because?: string
}

interface Card {
  node: PlanNode
  status: NodeStatus
  waitsFor: number
  dependents: Card[]
  touches?: Touches
}

const touchesOf = (card: Card) => (card.touches ??= new Touches(card.node.touches))

function canShare(a: Card, b: Card): boolean {
  return a.node.parallel_safe && b.node.parallel_safe && !touchesOf(a).couldOverlap(touchesOf(b))
}

/** Where each node of a plan stands, and which may start. It does nothing itself, so running and reporting can share it. */
export class Board {
  readonly #cards: Map<string, Card>
  readonly #ready = new Set<Card>()
  readonly #running = new Set<Card>()
  readonly #onTransition: (transition: Transition) => void

  constructor(nodes: readonly PlanNode[], onTransition: (transition: Transition) => void = () => {}) {
    this.#onTransition = onTransition
    this.#cards = new Map(
      nodes.map((node) => [node.id, { node, status: 'pending', waitsFor: node.depends_on.length, dependents: [] }]),
    )
    for (const card of this.#cards.values()) {
      for (const id of card.node.depends_on) this.#card(id).dependents.push(card)
      if (card.waitsFor === 0) this.#move(card, 'ready')
    }
  }

  get statuses(): Record<string, NodeStatus> {
    return Object.fromEntries([...this.#cards].map(([id, { status }]) => [id, status]))
  }

  node(id: string): PlanNode {
    return this.#card(id).node
  }

  /** Starts every ready node that can run beside those that are running, longest ready first. */
  startAll(maxParallel: number): PlanNode[] {
    const started: PlanNode[] = []
    const running = [...this.#running]
    for (const card of this.#ready) {
      if (running.length >= maxParallel || running[0]?.node.parallel_safe === false) break
      if (!running.every((other) => canShare(card, other))) continue
      this.#move(card, 'running')
      running.push(card)
      started.push(card.node)
    }
    return started
  }

  start(id: string): void {
    this.#move(this.#card(id), 'running')
  }

  end(id: string, status: 'done' | 'failed'): void {
    const card = this.#card(id)
    this.#move(card, status)
    if (status === 'done') {
      for (const dependent of card.dependents) if (--dependent.waitsFor === 0) this.#move(dependent, 'ready')
      return
    }
    // An array visits what is pushed on the way.
    const fallen = [card]
    for (const { dependents } of fallen) {
      for (const dependent of dependents.filter((each) => each.status === 'pending')) {
        this.#move(dependent, 'blocked', id)
        fallen.push(dependent)
      }
    }
  }

  /** For a run that was stopped: what had not begun never will. */
  abandon(): void {
    for (const card of this.#cards.values())
      if (card.status === 'pending' || card.status === 'ready') this.#move(card, 'blocked')
  }

  count(status: NodeStatus): number {
    return [...this.#cards.values()].filter((card) => card.status === status).length
  }

  outcome(neededRetry: boolean): Outcome {
    const done = this.count('done')
    if (done === this.#cards.size) return neededRetry ? 'clean_with_flake' : 'clean'
    if (done === 0) return 'catastrophic'
    return this.count('failed') > 0 && this.count('blocked') > 0 ? 'stuck' : 'partial'
  }

  #card(id: string): Card {
    return this.#cards.get(id) as Card
  }

  #move(card: Card, to: NodeStatus, because?: string): void {
    const from = card.status
    card.status = to
    for (const [status, cards] of [
      ['ready', this.#ready],
      ['running', this.#running],
    ] as const) {
      if (to === status) cards.add(card)
      else cards.delete(card)
    }
    this.#onTransition({ id: card.node.id, from, to, because })
  }
}

/** What would run side by side, if every node took as long as every other. */
export function* roundsOf(nodes: readonly PlanNode[], maxParallel: number): Generator<string[]> {
  const board = new Board(nodes)
  for (let round = board.startAll(maxParallel); round.length > 0; round = board.startAll(maxParallel)) {
    yield round.map(({ id }) => id)
    for (const { id } of round) board.end(id, 'done')
  }
}
