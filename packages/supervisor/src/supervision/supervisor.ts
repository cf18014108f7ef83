import { type ActorRef, AsyncEvent, type LeaseSnapshot } from '@coppice/actor-core'
import { z } from 'zod'
import type { Cluster } from '../cluster.js'
import { serveControl } from '../control/service.js'
import { aboutRun, addresses, NOTIFICATIONS_KEPT } from '../record/messages.js'
import { NO_SUPERVISOR } from '../record/run-index.js'
import { startDueRuns } from '../schedules/start-due.js'
import { removeRun } from '../storage/remove.js'
import { POLL_MS, runsToPoll } from '../worker/poll-schedule.js'
import { type WorkerInfo, worksFor } from '../worker/worker-info.js'
import { RunSupervisor } from './run-supervisor.js'
import { listenForWakings } from './wakings.js'

/** The list of active runs is read in full, so a long one is read less often. */
const LISTED_PER_SWEEP = 200
const EXPIRED_PER_SWEEP = 200

/**
 * The supervisor role: revokes overdue leases, adopts runs that have no supervisor, starts scheduled ones, and
 * answers control messages.
 * Whatever a supervisor writes is safe for two to write at once, so one that is slow to notice its end does no harm.
 */
export class Supervisor {
  readonly #cluster: Cluster
  readonly #lease: number
  readonly #worker: WorkerInfo
  readonly #runs = new Map<string, RunSupervisor>()
  readonly #wakeUp = new AsyncEvent()
  readonly #listeners: ActorRef[]
  readonly #stopControl: () => void
  readonly #stopListening: () => void
  /** The workers as of the last sweep. Cleared to make the next one thorough. */
  #knownWorkers: string | undefined
  #sweepsUntilListing = 0
  #stopped = false

  constructor(cluster: Cluster, lease: number, worker: WorkerInfo) {
    this.#cluster = cluster
    this.#lease = lease
    this.#worker = worker
    this.#stopControl = serveControl(cluster)
    this.#stopListening = listenForWakings(cluster, {
      // Later than the notification on NATS, which is what spreads runs over supervisors.
      started: (run) => setTimeout(() => this.#adoptNew(run), POLL_MS).unref(),
      woke: (run) => this.#runs.get(run)?.recheck(),
      subscribed: () => (this.#knownWorkers = undefined),
    })
    this.#listeners = [
      cluster.system.spawn({
        address: addresses.started,
        group: 'supervisors',
        message: aboutRun,
        mailboxSize: NOTIFICATIONS_KEPT,
        receive: ({ run }) => this.#adoptNew(run),
      }),
      cluster.system.spawn({
        address: addresses.reconnected,
        message: z.object({}),
        mailboxSize: NOTIFICATIONS_KEPT,
        receive: () => (this.#knownWorkers = undefined),
      }),
    ]
    void this.#keepSweeping()
  }

  stop(): void {
    this.#stopped = true
    this.#wakeUp.set()
    this.#stopControl()
    this.#stopListening()
    for (const listener of this.#listeners) void listener.stop()
    for (const run of this.#runs.values()) run.stop()
  }

  async #keepSweeping(): Promise<void> {
    while (!this.#stopped) {
      try {
        await this.#sweep()
      } catch (err) {
        this.#knownWorkers = undefined
        if (!this.#stopped) this.#cluster.log.warn({ err }, 'a periodic check of the active runs failed')
      }
      await this.#wakeUp.wait(POLL_MS)
    }
  }

  /** Quiet runs are all inspected only when a worker has come or gone, or notifications may have been lost. */
  async #sweep(): Promise<void> {
    const snapshot = await this.#cluster.workers.reap()
    const knownWorkers = [...snapshot.unrevoked.keys()].sort().join()
    const isThorough = knownWorkers !== this.#knownWorkers
    this.#knownWorkers = knownWorkers
    if (isThorough || this.#sweepsUntilListing-- <= 0) await this.#adoptOrphans(snapshot)
    if (isThorough) for (const run of this.#runs.values()) run.recheck()
    await Promise.all(runsToPoll(this.#runs).map((run) => run.inspect(snapshot)))
    await this.#expire()
    await Promise.all([
      this.#cluster.limiter.sweep(snapshot),
      // The workers that a command starts for one run would not serve another.
      this.#worker.run === undefined && startDueRuns(this.#cluster),
    ])
  }

  async #adoptOrphans(snapshot: LeaseSnapshot<WorkerInfo>): Promise<void> {
    const active = await this.#cluster.runs.active()
    this.#sweepsUntilListing = Math.floor(active.size / LISTED_PER_SWEEP)
    const orphans = [...active].filter(
      ([run, owner]) => !this.#runs.has(run) && (owner === this.#lease || snapshot.isRevoked(owner)),
    )
    await Promise.all(orphans.map(([run, owner]) => this.#adopt(run, owner)))
  }

  async #expire(): Promise<void> {
    const { retentionMs } = this.#worker
    if (retentionMs === undefined) return
    const endedBy = Date.now() - retentionMs
    const due = await this.#cluster.runs.endedBy(endedBy, EXPIRED_PER_SWEEP)
    await Promise.all(due.map((run) => removeRun(this.#cluster, run, endedBy)))
  }

  /** A failure here is fixed by a sweep. */
  #adoptNew(run: string): void {
    if (!this.#stopped && !this.#runs.has(run)) this.#adopt(run, NO_SUPERVISOR).catch(() => {})
  }

  async #adopt(run: string, from: number): Promise<void> {
    if (!worksFor(this.#worker, run) || !(await this.#cluster.runs.adopt(run, from, this.#lease))) return
    if (this.#stopped || this.#runs.has(run)) return
    this.#runs.set(run, new RunSupervisor(this.#cluster, run, () => this.#runs.delete(run)))
  }
}
