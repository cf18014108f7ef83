import { InfraError } from '@coppice/actor-core'
import { spawnTiedToParent, type TiedProcess } from './tied-process.js'

/** Time for Redis to flush its append-only file. */
const STOP_WITHIN_MS = 10_000
const LINES_KEPT = 6

export interface ServerSpec {
  name: string
  argv: string[]
  cwd: string
  /** What it prints once it takes connections. */
  readyLine: RegExp
}

/** One server process, which can be started again with the same settings. */
export class Server {
  readonly #spec: ServerSpec
  #process: TiedProcess | undefined

  constructor(spec: ServerSpec) {
    this.#spec = spec
  }

  get pid(): number | undefined {
    return this.#process?.pid
  }

  get exited(): Promise<unknown> {
    return Promise.resolve(this.#process?.exited)
  }

  /** Resolves when the server is ready. If it exits first, the error holds its last words. */
  start(): Promise<void> {
    const { name, argv, cwd, readyLine } = this.#spec
    const lines: string[] = []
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

  async stop(): Promise<void> {
    await this.#process?.stop(STOP_WITHIN_MS)
  }
}
