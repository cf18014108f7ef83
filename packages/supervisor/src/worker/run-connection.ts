import { type ActorSystem, InfraError, type Logger } from '@coppice/actor-core'
import type { ChannelHub } from '@coppice/channel-store'
import { Attempt, type RunAccess, type Work } from '../attempt/attempt.js'
import type { Cluster } from '../cluster.js'
import { SubtreeReader } from '../journal/subtree-reader.js'
import type { Limiter } from '../limits/limiter.js'
import type { Pacer } from '../pacing/pacer.js'
import { type CommitListener, Committer } from '../record/committer.js'
import { recipientOf, type Stored } from '../record/events.js'
import { type Mail, MailReader } from '../record/mail.js'
import type { Assignment, Notices } from '../record/operations.js'
import type { RunRecord } from '../record/run-record.js'
import { POLL_MS, QUIET_AFTER_POLLS } from './poll-schedule.js'

export interface RunConnectionOwner {
  readonly lease: string
  readonly leaseMs: number
  /** An attempt has been given to this worker. Returns the code that it runs. */
  started(run: string, attempt: Attempt): Work
  ended(run: string, assignment: Assignment): void
  /** A claim has begun to stand in this run, or has ceased to. */
  standing(run: string, isStanding: boolean): void
  /** It has nothing running, nothing to write and no standing claim; or its run has been removed. */
  idle(connection: RunConnection): void
  failed(run: string, error: unknown, ownsAny: boolean): void
}

/** One worker's part in one run: the attempts that it has there, and the one ordered channel that they write through. */
export class RunConnection implements RunAccess, CommitListener {
  readonly record: RunRecord
  readonly committer: Committer
  readonly mailReader: MailReader
  readonly channels: ChannelHub
  readonly subtrees: SubtreeReader
  readonly log: Logger
  readonly system: ActorSystem
  readonly pacer: Pacer
  readonly limiter: Limiter
  readonly lease: string
  nonce = ''
  graceMs = 0
  /** Those whose code is running, which may include an old attempt at a node that has a newer one here too. */
  readonly attempts = new Set<Attempt>()
  readonly #latest = new Map<string, Attempt>()
  readonly #owner: RunConnectionOwner
  #ownerSince = Number.POSITIVE_INFINITY
  #firstAssigned = Number.POSITIVE_INFINITY
  #idlePolls = 0
  /** Set while a claim stands. It then reads the mail, in case that a leaf came and its copy did not. */
  #claimEnding: NodeJS.Timeout | undefined

  constructor(cluster: Cluster, run: string, owner: RunConnectionOwner) {
    this.record = cluster.record(run)
    this.log = cluster.log.child({ run })
    this.subtrees = new SubtreeReader(this.record)
    this.channels = cluster.channels
    this.system = cluster.system
    this.limiter = cluster.limiter
    this.pacer = cluster.pacer
    this.lease = owner.lease
    this.#owner = owner
    this.mailReader = new MailReader(Math.min(owner.leaseMs / 2, 2 * POLL_MS))
    this.committer = new Committer({
      cluster,
      log: this.log,
      record: this.record,
      writer: `${cluster.id}:${owner.lease}`,
      listener: this,
      onIdle: () => this.#checkIdle(),
      onError: (error) => {
        // A claim that stood may have been given a leaf.
        owner.failed(run, error, Number.isFinite(this.#ownerSince) || this.#claimEnding !== undefined)
        this.#standFor(undefined)
      },
    })
  }

  get isQuiet(): boolean {
    return this.#idlePolls >= QUIET_AFTER_POLLS
  }

  workOf(node: string): Work | undefined {
    return this.#latest.get(node)?.work
  }

  poll(): void {
    // A leaf may be spending, so it must hear of a cancel soon, even if the notification is lost.
    const hasLeaves = [...this.attempts].some(({ assignment }) => assignment.kind === 'executor')
    this.#idlePolls = hasLeaves ? 0 : this.#idlePolls + 1
    this.committer.readMail()
  }

  withdrawClaim(): void {
    if (this.#claimEnding) this.committer.commit({ type: 'withdraw', lease: this.lease }).catch(() => {})
  }

  receive({ heading, items, hasMore }: Mail, notices?: Notices): void {
    const { nonce = '', graceMs = this.graceMs, since: ownerSince = Number.POSITIVE_INFINITY } = heading
    this.nonce ||= nonce
    this.graceMs = graceMs
    // The run is gone. Nothing that is sent from now on is applied.
    if (nonce !== this.nonce) this.#owner.idle(this)
    if (notices?.changed || items.length > 0) this.#idlePolls = 0
    // The leaf that has ended a claim may be in the mail that is still to come, and needs its slot.
    if (!hasMore || heading.standsForMs) this.#standFor(heading.standsForMs)
    for (const assignment of notices?.assignments ?? []) this.#start(assignment)
    for (const item of items) {
      if ('assignment' in item) this.#start(item.assignment)
      else this.#deliver(item)
    }
    // This worker finished those nodes, and Redis has since lost that.
    if (ownerSince < this.#firstAssigned)
      this.#owner.failed(this.record.id, new InfraError('COMMIT_FAILED', 'Redis has lost writes.'), true)
    if (ownerSince === this.#ownerSince && !notices?.assignments.length) return
    this.#ownerSince = ownerSince
    for (const attempt of this.attempts) if (attempt.assignment.seq < ownerSince) attempt.abandon()
  }

  #standFor(ms: number | undefined): void {
    const [wasStanding, isStanding] = [this.#claimEnding !== undefined, ms !== undefined]
    clearTimeout(this.#claimEnding)
    this.#claimEnding = ms === undefined ? undefined : setTimeout(() => this.committer.readMail(), ms + 1).unref()
    if (isStanding !== wasStanding) this.#owner.standing(this.record.id, isStanding)
  }

  #deliver(event: Stored): void {
    const node = recipientOf(event)
    if (node !== undefined) this.#latest.get(node)?.hear(event)
    else for (const attempt of this.attempts) attempt.hear(event)
  }

  #start(assignment: Assignment): void {
    const run = this.record.id
    this.#firstAssigned = Math.min(this.#firstAssigned, assignment.seq)
    const attempt = new Attempt(this, assignment, () => {
      this.attempts.delete(attempt)
      if (this.#latest.get(assignment.node) === attempt) this.#latest.delete(assignment.node)
      this.#owner.ended(run, assignment)
      this.#checkIdle()
    })
    this.#latest.get(assignment.node)?.abandon()
    this.#latest.set(assignment.node, attempt)
    this.attempts.add(attempt)
    attempt.start(this.#owner.started(run, attempt))
  }

  #checkIdle(): void {
    if (this.attempts.size === 0 && this.committer.isIdle && !this.#claimEnding) this.#owner.idle(this)
  }
}
