import type { ActorRef, ActorSystem } from '@coppice/actor-core'
import { unowned } from '../attempt/ownership.js'
import { aboutRun, addresses, NOTIFICATIONS_KEPT } from '../record/messages.js'
import type { Assignment, Claim, Reply } from '../record/operations.js'
import type { Kind } from '../types/actor.js'
import { fairShare } from './fair-share.js'
import { labelsOf, type WorkerInfo, worksFor } from './worker-info.js'

/** The most nodes in one claim. Agents use no slots, so their limit is what spreads them over workers. */
const MAX_CLAIM: Record<Kind, number> = { agent: 16, executor: 256 }

const setOf = (names: string[]) => Object.fromEntries(names.map((name) => [name, true as const]))

/** Runs each leaf that may have killed a worker in a process of its own. */
export interface Isolator {
  /** How many processes are starting for this run; nothing if none can be started. */
  starting(run: string): number | undefined
  /** Starts one, which takes the run's suspects one at a time. Resolves when it has ended. */
  start(run: string): Promise<void>
}

export interface WorkClaimerOptions {
  kind: Kind
  worker: WorkerInfo
  /** The actors of this kind that it serves, as in claim.lua. */
  actors: Claim['actors']
  lease: string
  system: ActorSystem
  claim(run: string, op: Claim): Promise<Reply<Claim>>
  suspects?: Isolator | 'only'
}

/** Pulls one kind of work from the runs that have some, and never more than there are free slots for. */
export class WorkClaimer {
  readonly #options: WorkClaimerOptions
  readonly #slots: number
  readonly #listeners: ActorRef[]
  /** Runs that may have work for this worker, longest unserved first. True if other workers have yet to be told. */
  readonly #backlog = new Map<string, boolean>()
  readonly #claiming = new Set<string>()
  /** Runs in which a leaf has just ended here. Its agent may well answer with another, so the next claim is to stand. */
  readonly #expecting = new Set<string>()
  readonly #standing = new Set<string>()
  /** Slots that are in use, or promised to a claim that is in flight or stands, by run. */
  readonly #using = new Map<string, number>()
  #used = 0
  /** One suspect at a time: the one that runs here, or a claim that may bring one. */
  #suspect: Assignment | Claim | undefined
  #scheduled = false
  #open = true

  constructor(options: WorkClaimerOptions) {
    const { kind, worker, system } = options
    this.#options = options
    this.#slots = kind === 'executor' ? worker.slots : Number.POSITIVE_INFINITY
    this.#listeners = worker.actors[kind].flatMap((actor) => [
      system.spawn({
        address: addresses.offer(kind, actor),
        group: 'workers',
        message: aboutRun,
        mailboxSize: NOTIFICATIONS_KEPT,
        receive: ({ run }) => this.#takeOrPassOn(run, actor),
      }),
      system.spawn({
        address: addresses.openOffer(kind, actor),
        message: aboutRun,
        mailboxSize: NOTIFICATIONS_KEPT,
        receive: ({ run }) => this.offer(run),
      }),
    ])
  }

  /** Notes that a run may have work. */
  offer(run: string, passOn = false): void {
    const { worker, kind } = this.#options
    if (!worksFor(worker, run) || worker.actors[kind].length === 0) return
    this.#backlog.set(run, passOn || this.#backlog.get(run) === true)
    this.#schedule()
  }

  started(run: string, assignment: Assignment): void {
    this.#use(run, 1)
    if (!assignment.suspect) return
    this.#suspect = assignment
    // Suspects may be long-lived, or wait for each other. One that has lasted a lease holds the rest up no longer.
    setTimeout(() => this.cleared(run, assignment), this.#options.worker.leaseMs).unref()
  }

  ended(run: string, assignment: Assignment): void {
    this.#use(run, -1)
    this.cleared(run, assignment)
    if (this.#mayStand(run)) {
      this.#expecting.add(run)
      this.offer(run)
    }
    this.#schedule()
  }

  standing(run: string, isStanding: boolean): void {
    if (isStanding) this.#standing.add(run)
    else this.#standing.delete(run)
    this.#use(run, isStanding ? 1 : -1)
    this.#schedule()
  }

  /** An attempt is no longer under suspicion, so the next suspect may start. */
  cleared(run: string, assignment: Assignment): void {
    if (this.#suspect !== assignment) return
    this.#suspect = undefined
    this.offer(run)
  }

  close(): void {
    this.#open = false
    for (const listener of this.#listeners) void listener.stop()
  }

  /** A standing claim keeps a slot from other runs, so only a worker that has plenty makes one. */
  #mayStand(run: string): boolean {
    const { kind, suspects } = this.#options
    return kind === 'executor' && suspects !== 'only' && !this.#standing.has(run) && this.#used + 1 <= this.#slots / 2
  }

  /** NATS gave this offer to this worker alone, however busy it is. */
  #takeOrPassOn(run: string, actor: string): void {
    const canTake = worksFor(this.#options.worker, run) && this.#used < this.#slots
    if (!canTake) this.#passOn(run, actor)
    this.offer(run, canTake)
  }

  #passOn(run: string, actor: string): void {
    this.#options.system.tell(addresses.openOffer(this.#options.kind, actor), { run })
  }

  #use(run: string, slots: number): void {
    const using = (this.#using.get(run) ?? 0) + slots
    if (using === 0) this.#using.delete(run)
    else this.#using.set(run, using)
    this.#used += slots
  }

  /** Claims after the promise reactions that are due, so that slots freed together are refilled by one claim. */
  #schedule(): void {
    if (this.#scheduled || this.#backlog.size === 0) return
    this.#scheduled = true
    process.nextTick(() => {
      this.#scheduled = false
      if (this.#open) unowned(() => this.#fill())
    })
  }

  #fill(): void {
    const limit = MAX_CLAIM[this.#options.kind]
    const runs = [...this.#backlog.keys()].filter((run) => !this.#claiming.has(run))
    const free = Math.min(this.#slots - this.#used, limit * runs.length)
    const shares = fairShare(
      free,
      runs.map((run) => this.#using.get(run) ?? 0),
    )
    for (const [index, run] of runs.entries()) {
      const share = Math.min(shares[index] as number, limit)
      if (share > 0) void this.#claim(run, share)
    }
  }

  /** The process uses one of this worker's slots. */
  async #isolate(run: string, isolator: Isolator): Promise<void> {
    this.#use(run, 1)
    await isolator.start(run)
    this.#use(run, -1)
    this.offer(run)
  }

  async #claim(run: string, max: number): Promise<void> {
    const { kind, worker, actors, lease, claim, suspects: handling } = this.#options
    const isolator = handling === 'only' ? undefined : handling
    const isolating = isolator?.starting(run)
    const passOn = this.#backlog.get(run)
    const op: Claim = {
      type: 'claim',
      lease,
      worker: worker.name,
      kind,
      max,
      actors,
      labels: setOf(labelsOf(worker)),
      takesSuspect: this.#suspect === undefined && isolating === undefined,
      onlySuspects: handling === 'only' || undefined,
      isolating,
      stands: (this.#expecting.delete(run) && this.#mayStand(run)) || undefined,
    }
    // An offer that comes while the claim is in flight puts the run back.
    this.#backlog.delete(run)
    this.#claiming.add(run)
    this.#suspect ??= op
    this.#use(run, max)

    const { more, left = [], suspects = 0 } = await claim(run, op).catch((): Reply<Claim> => ({}))

    this.#use(run, -max)
    for (let count = 0; isolator && this.#open && count < suspects; count++) void this.#isolate(run, isolator)
    if (this.#suspect === op) this.#suspect = undefined
    this.#claiming.delete(run)
    if (passOn) for (const actor of new Set(left)) this.#passOn(run, actor)
    if (more) this.offer(run)
    this.#schedule()
  }
}
