import { createHash } from 'node:crypto'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { type ActorRef, AsyncEvent, endsWithin, type Lease } from '@coppice/actor-core'
import type { Attempt, Work } from '../attempt/attempt.js'
import type { Cluster } from '../cluster.js'
import { serveAnswerChecks } from '../control/answers.js'
import type { Definition } from '../definitions/actor.js'
import { leafWork } from '../leaf/leaf.js'
import { addresses, mailSent, NOTIFICATIONS_KEPT } from '../record/messages.js'
import type { Assignment, Claim } from '../record/operations.js'
import { AgentWork } from '../scope/agent.js'
import type { Kind } from '../types/actor.js'
import { POLL_MS, runsToPoll } from './poll-schedule.js'
import { RunConnection, type RunConnectionOwner } from './run-connection.js'
import { type Isolator, WorkClaimer } from './work-claimer.js'
import type { WorkerInfo } from './worker-info.js'

const digestOf = (definition: Definition) =>
  definition.kind === 'executor' || createHash('sha256').update(String(definition.act)).digest('base64url').slice(0, 8)

/** The agents and leaves that a worker runs under one lease. When the lease ends, so does all of it. */
export class WorkerSession implements RunConnectionOwner {
  readonly lease: string
  readonly leaseMs: number
  readonly #cluster: Cluster
  readonly #held: Lease
  readonly #definitions: Map<string, Definition>
  readonly #claimers: Record<Kind, WorkClaimer>
  readonly #connections = new Map<string, RunConnection>()
  readonly #mailListener: ActorRef
  readonly #answerListener: ActorRef
  readonly #poll: NodeJS.Timeout
  readonly #emptied = new AsyncEvent()
  /** What must be done to every attempt, those that a claim in flight will bring included. */
  #order: ((attempt: Attempt) => void) | undefined

  constructor(
    cluster: Cluster,
    held: Lease,
    worker: WorkerInfo,
    definitions: Map<string, Definition>,
    suspects?: Isolator | 'only',
  ) {
    const { system } = cluster
    cluster.pacer.listen()
    const lease = String(held.fence)
    const claim = (run: string, op: Claim) => {
      const { committer, mailReader } = this.#connection(run)
      return committer.commit(Object.assign(op, { key: mailReader.key }))
    }
    const actorsOf = (kind: Kind) =>
      Object.fromEntries(worker.actors[kind].map((name) => [name, digestOf(definitions.get(name) as Definition)]))
    this.lease = lease
    this.leaseMs = worker.leaseMs
    this.#cluster = cluster
    this.#held = held
    this.#definitions = definitions
    this.#claimers = {
      agent: new WorkClaimer({ kind: 'agent', actors: actorsOf('agent'), worker, lease, system, claim }),
      executor: new WorkClaimer({
        kind: 'executor',
        actors: actorsOf('executor'),
        worker,
        lease,
        system,
        claim,
        suspects,
      }),
    }
    this.#mailListener = system.spawn({
      address: addresses.worker(lease),
      message: mailSent,
      mailboxSize: NOTIFICATIONS_KEPT,
      // With no link the mail is mostly for attempts that have ended. Reading it also shows if the record disagrees.
      receive: ({ run, copy }) => this.#connection(run).committer.hearOfMail(copy),
    })
    this.#answerListener = serveAnswerChecks(system, lease, (run, node, call) =>
      this.#connections.get(run)?.workOf(node)?.schemaOf?.(call),
    )
    this.#poll = setInterval(() => {
      for (const connection of runsToPoll(this.#connections)) connection.poll()
    }, POLL_MS)
  }

  get leavesRunning(): number {
    return [...this.#connections.values()]
      .flatMap((connection) => [...connection.attempts])
      .filter(({ assignment }) => assignment.kind === 'executor').length
  }

  /** Reads its mail, and says whether it then has nothing to do. */
  async isIdle(): Promise<boolean> {
    await Promise.all([...this.#connections.values()].map(({ committer }) => committer.commit({ type: 'tick' })))
    await nextTurn()
    return [...this.#connections.values()].every(
      ({ committer, attempts }) => committer.isIdle && [...attempts].every(({ work }) => work?.isWaiting),
    )
  }

  /** Looks for work in runs whose offers this worker may have missed. */
  consider(runs: Iterable<string>): void {
    for (const run of runs) for (const claimer of Object.values(this.#claimers)) claimer.offer(run)
  }

  started(run: string, attempt: Attempt): Work {
    const { assignment } = attempt
    const claimer = this.#claimers[assignment.kind]
    const definition = this.#definitions.get(assignment.actor) as Definition
    claimer.started(run, assignment)
    queueMicrotask(() => this.#order?.(attempt))
    if (definition.kind === 'executor') return leafWork(attempt, definition)
    return new AgentWork(attempt, definition, () => claimer.cleared(run, assignment))
  }

  ended(run: string, assignment: Assignment): void {
    this.#claimers[assignment.kind].ended(run, assignment)
  }

  standing(run: string, isStanding: boolean): void {
    this.#claimers.executor.standing(run, isStanding)
  }

  idle(connection: RunConnection): void {
    const run = connection.record.id
    if (this.#connections.get(run) === connection) this.#connections.delete(run)
    if (this.#connections.size === 0) this.#emptied.set()
  }

  failed(run: string, err: unknown, ownsAny: boolean): void {
    if (this.#held.signal.aborted) return
    this.#cluster.log.error({ run, err }, 'a commit failed')
    // Results may have been lost with it. Giving up the lease has their nodes taken over, rather than left hanging.
    if (ownsAny) this.#held.release().catch(() => {})
  }

  /** Takes no more work, hands agents over at once, and gives leaves and steps `drainMs` to end. */
  async drain(drainMs: number): Promise<void> {
    this.#giveOrder((attempt) => attempt.drain())
    for (const connection of this.#connections.values()) connection.withdrawClaim()
    const empty = this.#empty()
    if (await endsWithin(empty, drainMs)) return
    this.#giveOrder((attempt) => attempt.stopForHandover())
    const graceMs = Math.max(0, ...[...this.#connections.values()].map((connection) => connection.graceMs))
    // The extra second is for the last writes. If Redis is away for longer, the lease will do the handing over.
    await endsWithin(empty, graceMs + 1_000)
  }

  /** Stops everything, and writes nothing more. */
  end(): void {
    this.#giveOrder((attempt) => attempt.abandon())
    clearInterval(this.#poll)
    void this.#mailListener.stop()
    void this.#answerListener.stop()
    for (const { claim } of this.#connections.values()) claim.standFor()
    this.#connections.clear()
    this.#emptied.set()
  }

  #giveOrder(order: (attempt: Attempt) => void): void {
    this.#order = order
    for (const claimer of Object.values(this.#claimers)) claimer.close()
    for (const connection of this.#connections.values()) for (const attempt of connection.attempts) order(attempt)
  }

  async #empty(): Promise<void> {
    while (this.#connections.size > 0) await this.#emptied.wait(POLL_MS)
  }

  #connection(run: string): RunConnection {
    const connection = this.#connections.get(run) ?? new RunConnection(this.#cluster, run, this)
    this.#connections.set(run, connection)
    return connection
  }
}
