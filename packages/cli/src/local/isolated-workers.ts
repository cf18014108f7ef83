import { availableParallelism } from 'node:os'
import { spawnTiedToParent, type TiedProcess } from '@coppice/actor-core'
import { type Cluster, type Isolator, reportDeath } from '@coppice/supervisor'
import { BIN, clusterEnv, READY_LINE } from './local-workers.js'

const MAX_FAILED_STARTS = 2

/** The processes in which a worker runs the leaves that may have killed a worker, each alone. */
export class IsolatedWorkers implements Isolator {
  readonly #cluster: Cluster
  readonly #args: string[]
  readonly #cwd: string
  readonly #processes = new Set<TiedProcess>()
  readonly #starting = new Map<string, number>()
  /** Loading an app takes a core, so the starts beyond one for each core wait here. */
  readonly #waiting: (() => void)[] = []
  #loading = 0
  #failedStarts = 0
  #stopping = false

  /** `args` are those of `coppice worker`: the app, and its flags. */
  constructor(cluster: Cluster, args: string[], cwd: string) {
    this.#cluster = cluster
    this.#args = args
    this.#cwd = cwd
  }

  starting(run: string): number | undefined {
    return this.#failedStarts >= MAX_FAILED_STARTS ? undefined : (this.#starting.get(run) ?? 0)
  }

  async start(run: string): Promise<void> {
    const loaded = await this.#awaitTurn(run)
    if (this.#stopping || this.starting(run) === undefined) return loaded()
    const { log } = this.#cluster
    const argv = [process.execPath, ...process.execArgv, BIN, 'worker', ...this.#args, '--run', run, '--isolated']
    let isReady = false
    const onLine = (line: string) => {
      if (line !== READY_LINE) return void process.stderr.write(`${line}\n`)
      isReady = true
      this.#failedStarts = 0
      loaded()
    }
    const worker = spawnTiedToParent(argv, { cwd: this.#cwd, env: clusterEnv(this.#cluster), onLine })
    this.#processes.add(worker)
    const how = await worker.exited
    this.#processes.delete(worker)
    if (!isReady) loaded()
    if (this.#stopping) return

    const why = `it ran alone, and its process ended (${how})`
    await reportDeath(this.#cluster, worker.pid, { crashed: true, alone: true, why }).catch((err) =>
      log.warn({ err }, why),
    )
    if (!isReady && ++this.#failedStarts === MAX_FAILED_STARTS)
      log.warn(
        'The app does not start in a second process, so a leaf that may have crashed a worker runs in this process, and not by itself.',
      )
  }

  async stop(withinMs: number): Promise<void> {
    this.#stopping = true
    await Promise.all([...this.#processes].map((worker) => worker.stop(withinMs)))
  }

  /** Resolves, when a process may start, with the function to call once it has. */
  async #awaitTurn(run: string): Promise<() => void> {
    const count = (change: number) => {
      const starting = (this.#starting.get(run) ?? 0) + change
      if (starting > 0) this.#starting.set(run, starting)
      else this.#starting.delete(run)
    }
    count(1)
    if (this.#loading++ >= availableParallelism()) await new Promise<void>((resolve) => this.#waiting.push(resolve))
    return () => {
      count(-1)
      this.#loading--
      this.#waiting.shift()?.()
    }
  }
}
