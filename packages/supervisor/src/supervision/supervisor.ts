import { type ActorRef, Bell } from '@coppice/actor-core'
import type { Cluster } from '../cluster.js'
import { serveControl } from '../control/service.js'
import { aboutRun, addresses, HINTS_KEPT } from '../record/messages.js'
import { NO_SUPERVISOR } from '../record/run-index.js'
import { removeRun } from '../storage/remove.js'
import { type WorkerInfo, worksFor } from '../worker/worker-info.js'
import { RunSupervisor } from './run-supervisor.js'

/** A dead worker's nodes are taken over at most this long after its lease has run out. */
const SWEEP_MS = 500
const EXPIRED_PER_SWEEP = 200

/**
 * The supervisor role: revokes overdue leases, adopts runs that have no supervisor, and answers control messages.
 * Whatever a supervisor writes is safe for two to write at once, so one that is slow to notice its end does no harm.
 */
export class Supervisor {
  readonly #cluster: Cluster
  readonly #lease: number
  readonly #worker: WorkerInfo
  readonly #runs = new Map<string, RunSupervisor>()
  readonly #bell = new Bell()
  readonly #starts: ActorRef
  readonly #stopControl: () => void
  #stopped = false

  constructor(cluster: Cluster, lease: number, worker: WorkerInfo) {
    this.#cluster = cluster
    this.#lease = lease
    this.#worker = worker
    this.#stopControl = serveControl(cluster)
    this.#starts = cluster.system.spawn({
      address: addresses.started,
      group: 'supervisors',
      message: aboutRun,
      mailboxSize: HINTS_KEPT,
      // A failure here is mended by the next sweep.
      receive: ({ run }) => void this.#adopt(run, NO_SUPERVISOR).catch(() => {}),
    })
    void this.#keepSweeping()
  }

  stop(): void {
    this.#stopped = true
    this.#bell.ring()
    this.#stopControl()
    void this.#starts.stop()
    for (const run of this.#runs.values()) run.stop()
  }

  async #keepSweeping(): Promise<void> {
    while (!this.#stopped) {
      await this.#sweep().catch((err) => this.#stopped || this.#cluster.log.warn({ err }, 'a sweep failed'))
      await this.#bell.wait(SWEEP_MS)
    }
  }

  async #sweep(): Promise<void> {
    const [census, active] = await Promise.all([this.#cluster.workers.reap(), this.#cluster.runs.active()])
    const orphans = [...active].filter(
      ([run, owner]) => !this.#runs.has(run) && (owner === this.#lease || census.isRevoked(owner)),
    )
    await Promise.all(orphans.map(([run, owner]) => this.#adopt(run, owner)))
    await Promise.all([...this.#runs.values()].map((run) => run.inspect(census)))
    await this.#expire()
  }

  async #expire(): Promise<void> {
    const { retentionMs } = this.#worker
    if (retentionMs === undefined) return
    const endedBy = Date.now() - retentionMs
    const due = await this.#cluster.runs.endedBy(endedBy, EXPIRED_PER_SWEEP)
    await Promise.all(due.map((run) => removeRun(this.#cluster, run, endedBy)))
  }

  async #adopt(run: string, from: number): Promise<void> {
    if (!worksFor(this.#worker, run) || !(await this.#cluster.runs.adopt(run, from, this.#lease))) return
    if (this.#stopped || this.#runs.has(run)) return
    this.#runs.set(run, new RunSupervisor(this.#cluster, run, () => this.#runs.delete(run)))
  }
}
