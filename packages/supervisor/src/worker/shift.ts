import { type ActorRef, Bell, endsWithin, type Lease } from '@coppice/actor-core'
import type { Attempt, Work } from '../attempt/attempt.js'
import type { Cluster } from '../cluster.js'
import type { Definition } from '../definitions/actor.js'
import { leafWork } from '../leaf/leaf.js'
import { aboutRun, addresses, HINTS_KEPT } from '../record/messages.js'
import type { Assignment, Claim } from '../record/operations.js'
import { AgentWork } from '../scope/agent.js'
import type { Kind } from '../types/actor.js'
import { Intake } from './intake.js'
import { ROUND_MS, takeRound } from './rota.js'
import { type LinkOwner, RunLink } from './run-link.js'
import type { WorkerInfo } from './worker-info.js'

/** The agents and leaves that a worker runs under one lease. When the lease ends, so does all of it. */
export class Shift implements LinkOwner {
  readonly lease: string
  readonly #cluster: Cluster
  readonly #held: Lease
  readonly #definitions: Map<string, Definition>
  readonly #intakes: Record<Kind, Intake>
  readonly #links = new Map<string, RunLink>()
  readonly #nudges: ActorRef
  readonly #poll: NodeJS.Timeout
  readonly #emptied = new Bell()
  /** What must be done to every attempt, those that a claim in flight will bring included. */
  #order: ((attempt: Attempt) => void) | undefined

  constructor(cluster: Cluster, held: Lease, worker: WorkerInfo, definitions: Map<string, Definition>) {
    const { system } = cluster
    const lease = String(held.fence)
    const claim = (run: string, op: Claim) => this.#link(run).committer.commit(op)
    this.lease = lease
    this.#cluster = cluster
    this.#held = held
    this.#definitions = definitions
    this.#intakes = {
      agent: new Intake({ kind: 'agent', worker, lease, system, claim }),
      executor: new Intake({ kind: 'executor', worker, lease, system, claim }),
    }
    this.#nudges = system.spawn({
      address: addresses.worker(lease),
      message: aboutRun,
      mailboxSize: HINTS_KEPT,
      // With no link the mail is mostly for attempts that have ended. Reading it also shows if the record disagrees.
      receive: ({ run }) => this.#link(run).committer.readMail(),
    })
    this.#poll = setInterval(() => {
      for (const link of takeRound(this.#links)) link.poll()
    }, ROUND_MS)
  }

  get leavesRunning(): number {
    return [...this.#links.values()]
      .flatMap((link) => [...link.attempts])
      .filter(({ assignment }) => assignment.kind === 'executor').length
  }

  /** Looks for work in runs whose offers this worker may have missed. */
  consider(runs: Iterable<string>): void {
    for (const run of runs) for (const intake of Object.values(this.#intakes)) intake.offer(run)
  }

  started(run: string, attempt: Attempt): Work {
    const { assignment } = attempt
    const intake = this.#intakes[assignment.kind]
    const definition = this.#definitions.get(assignment.actor) as Definition
    intake.started(run, assignment)
    queueMicrotask(() => this.#order?.(attempt))
    if (definition.kind === 'executor') return leafWork(attempt, definition)
    return new AgentWork(attempt, definition, () => intake.cleared(run, assignment))
  }

  ended(run: string, assignment: Assignment): void {
    this.#intakes[assignment.kind].ended(run, assignment)
  }

  idle(run: string): void {
    this.#links.delete(run)
    if (this.#links.size === 0) this.#emptied.ring()
  }

  failed(run: string, err: unknown, ownsAny: boolean): void {
    if (this.#held.signal.aborted) return
    this.#cluster.log.error({ run, err }, 'a commit failed')
    // Results may have been lost with it. Giving up the lease has their nodes taken over, rather than left hanging.
    if (ownsAny) this.#held.release().catch(() => {})
  }

  /** Takes no more work, hands agents over at once, and gives leaves and steps `drainMs` to end. */
  async drain(drainMs: number): Promise<void> {
    this.#giveOrder((attempt) => attempt.windDown())
    const empty = this.#empty()
    if (await endsWithin(empty, drainMs)) return
    this.#giveOrder((attempt) => attempt.evacuate())
    const graceMs = Math.max(0, ...[...this.#links.values()].map((link) => link.graceMs))
    // The extra second is for the last writes. If Redis is away for longer, the lease will do the handing over.
    await endsWithin(empty, graceMs + 1_000)
  }

  /** Stops everything, and writes nothing more. */
  end(): void {
    this.#giveOrder((attempt) => attempt.abandon())
    clearInterval(this.#poll)
    void this.#nudges.stop()
    this.#links.clear()
    this.#emptied.ring()
  }

  #giveOrder(order: (attempt: Attempt) => void): void {
    this.#order = order
    for (const intake of Object.values(this.#intakes)) intake.close()
    for (const link of this.#links.values()) for (const attempt of link.attempts) order(attempt)
  }

  async #empty(): Promise<void> {
    while (this.#links.size > 0) await this.#emptied.wait(ROUND_MS)
  }

  #link(run: string): RunLink {
    const link = this.#links.get(run) ?? new RunLink(this.#cluster, run, this)
    this.#links.set(run, link)
    return link
  }
}
