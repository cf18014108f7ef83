import { readFileSync } from 'node:fs'
import { setTimeout as delay } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { hasCode, InfraError } from '@coppice/actor-core'
import { ROLES, type Role, workerName } from '@coppice/supervisor'
import type { Connection } from '../connection.js'
import { spawnTethered, type Tethered } from './tether.js'

export const BIN = fileURLToPath(new URL('../bin.js', import.meta.url))

/** After Ctrl-C, a leaf that ends within this time keeps its result. The rest are stopped, and run again later. */
const DRAIN_MS = 1_000
const MAX_FAILED_STARTS = 5

export interface CrewOptions {
  connection: Connection
  app: string
  run: string
  /** More flags for each `coppice worker`. */
  flags: string[]
  onLine(line: string): void
}

function isGone(pid: number): boolean {
  try {
    process.kill(pid, 0)
    // An orphan stays a zombie until init reaps it, which in a container may be never.
    return process.platform === 'linux' && /\) Z [^)]*$/.test(readFileSync(`/proc/${pid}/stat`, 'utf8'))
  } catch (error) {
    return hasCode(error, 'ESRCH', 'ENOENT')
  }
}

/** The worker processes that `coppice run` starts on a local cluster: one for each role, serving that run alone. */
export class Crew {
  /** Rejects if a worker cannot be started. */
  readonly failure: Promise<never>
  readonly #options: CrewOptions
  readonly #workers = new Map<Role, Tethered>()
  #stopping = false

  constructor(options: CrewOptions) {
    this.#options = options
    // Also for the workers of an earlier command that was killed.
    const duties = [this.#revokeDeadWorkers(), ...ROLES.map((role) => this.#keepRunning(role))]
    this.failure = Promise.all(duties).then(() => new Promise<never>(() => {}))
    this.failure.catch(() => {})
  }

  /** Lets the workers hand their work back, and kills any that take longer than the run's grace allows. */
  async stop(graceMs: number): Promise<void> {
    this.#stopping = true
    await Promise.all([...this.#workers.values()].map((worker) => worker.stop(DRAIN_MS + graceMs + 1_000)))
  }

  async #keepRunning(role: Role): Promise<void> {
    const { connection, app, run, flags, onLine } = this.#options
    const argv = [
      process.execPath,
      BIN,
      'worker',
      app,
      '--role',
      role,
      '--run',
      run,
      '--drain-ms',
      `${DRAIN_MS}`,
      ...flags,
    ]
    const env = {
      ...process.env,
      COPPICE_NATS_URL: connection.urls.natsUrl,
      COPPICE_REDIS_URL: connection.urls.redisUrl,
    }
    for (let failedStarts = 0; !this.#stopping; ) {
      const worker = spawnTethered(argv, { env, onLine })
      this.#workers.set(role, worker)
      const how = await worker.exited
      if (this.#stopping) return
      onLine(`The ${role} worker ended (${how}); starting another.`)
      await this.#revokeDeadWorkers()

      failedStarts = how === 'status 2' ? failedStarts + 1 : 0
      if (failedStarts > MAX_FAILED_STARTS) throw new InfraError('WORKER_FAILED', `The ${role} worker does not start.`)
      await delay(50 * 2 ** failedStarts)
    }
  }

  /** A local cluster's workers are all on this host, so a dead one is known at once, without waiting out its lease. */
  async #revokeDeadWorkers(): Promise<void> {
    const { workers } = this.#options.connection.cluster
    for (const [lease, { name }] of (await workers.census()).live) {
      const pid = Number(name.split(':').at(-1))
      if (name === workerName(pid) && isGone(pid)) await workers.revoke(lease)
    }
  }
}
