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
import { StandingClaim } from './standing-claim.js'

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
  readonly claim: StandingClaim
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
    this.claim = new StandingClaim(
      (isStanding) => owner.standing(run, isStanding),
      () => this.committer.readMail(),
    )
    this.committer = new Committer({
      cluster,
      log: this.log,
      record: this.record,
      writer: `${cluster.id}:${owner.lease}`,
      listener: this,
      onIdle: () => this.#checkIdle(),
      onError: (error) => {
        // A claim that stood may have been given a leaf.
        owner.failed(run, error, Number.isFinite(this.#ownerSince) || this.claim.isStanding)
        this.claim.standFor()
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

  /** A claim that is still on its way may stand too. */
  withdrawClaim(): void {
    if (this.claim.isStanding || !this.committer.isIdle) this.committer.post({ type: 'withdraw', lease: this.lease })
  }

  receive({ heading, items, hasMore }: Mail, notices?: Notices): void {
    const { nonce = '', graceMs = this.graceMs, since = Number.POSITIVE_INFINITY } = heading
    this.nonce ||= nonce
    this.graceMs = graceMs
    const isRemoved = nonce !== this.nonce
    if (isRemoved) this.#owner.idle(this)
    if (notices?.changed || items.length > 0) this.#idlePolls = 0

    this.claim.since = Math.min(this.claim.since, notices?.stoodAt ?? Number.POSITIVE_INFINITY)
    // The leaf that has ended a claim may be in the mail that is still to come, and needs its slot.
    if (!hasMore || heading.standsForMs) this.claim.standFor(heading.standsForMs)

    for (const assignment of notices?.assignments ?? []) this.#start(assignment)
    for (const item of items) {
      if (!('assignment' in item)) this.#deliver(item)
      else if (item.seq > this.claim.since) this.#start(item.assignment)
      else this.#reportLostWrites()
    }
    this.#keepOwned(since, Boolean(notices?.assignments.length))
  }

  /** Drops the attempts from before `since`, which are no longer this worker's. */
  #keepOwned(since: number, hasClaimed: boolean): void {
    if (since < this.#firstAssigned) this.#reportLostWrites()
    if (since === this.#ownerSince && !hasClaimed) return
    this.#ownerSince = since
    for (const attempt of this.attempts) if (attempt.assignment.seq < since) attempt.abandon()
  }

  /** The record says that this worker owns a node that it has finished. */
  #reportLostWrites(): void {
    this.#owner.failed(this.record.id, new InfraError('COMMIT_FAILED', 'Redis has lost writes.'), true)
  }

  #deliver(event: Stored): void {
    const node = recipientOf(event)
    if (node !== undefined) this.#latest.get(node)?.hear(event)
    else for (const attempt of this.attempts) attempt.hear(event)
  }

  #start(assignment: Assignment): void {
    const run = this.record.id
    this.#firstAssigned = Math.min(this.#firstAssigned, assignment.seq)
    // Mail that has waited may have an earlier attempt at a node that has since been claimed again.
    if ((this.#latest.get(assignment.node)?.assignment.seq ?? 0) > assignment.seq) return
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
    if (this.attempts.size === 0 && this.committer.isIdle && !this.claim.isStanding) this.#owner.idle(this)
  }
}
