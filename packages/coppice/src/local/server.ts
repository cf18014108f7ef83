import { InfraError, spawnTiedToParent, type TiedProcess } from '@coppice/actor-core'

/** Time for Redis to flush its append-only file. */
const STOP_WITHIN_MS = 10_000
const LINES_KEPT = 6

export interface ServerSpec {
  name: string
  argv: string[]
  cwd: string
  /** What it prints once it takes connections. */
  readyLine: RegExp
  /** Called before each start; and, if that fails, with its last words. Returns whether it has fixed something. */
  repair?(lastWords?: string): boolean
}

/** One server process, which can be started again with the same settings. */
export class Server {
  readonly #spec: ServerSpec
  #process: TiedProcess | undefined
  #lines: string[] = []

  constructor(spec: ServerSpec) {
    this.#spec = spec
  }

  get pid(): number | undefined {
    return this.#process?.pid
  }

  get lastWords(): string {
    return this.#lines.join('\n')
  }

  get exited(): Promise<unknown> {
    return Promise.resolve(this.#process?.exited)
  }

  /** Resolves when the server is ready. If it exits first, the error holds its last words. */
  async start(): Promise<void> {
    const { repair } = this.#spec
    repair?.()
    await this.#launch().catch((error) => (repair?.(this.lastWords) ? this.#launch() : Promise.reject(error)))
  }

  async stop(): Promise<void> {
    await this.#process?.stop(STOP_WITHIN_MS)
  }

  #launch(): Promise<void> {
    const { name, argv, cwd, readyLine } = this.#spec
    const lines: string[] = []
    this.#lines = lines
    return new Promise((resolve, reject) => {
      const onLine = (line: string) => {
        if (readyLine.test(line)) resolve()
        if (lines.push(line) > LINES_KEPT) lines.shift()
      }
      this.#process = spawnTiedToParent(argv, { cwd, env: { LC_ALL: 'C' }, onLine })
      void this.#process.exited.then((how) => {
        reject(new InfraError('SERVER_FAILED', [`${name} did not start (${how}):`, ...lines].join('\n  ')))
      })
    })
  }
}
