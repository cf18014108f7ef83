// An executor's limit spans runs, so it cannot change in the same script as a run does. A leaf that must wait gets a
// place in the limit's line, and is then put aside in its run. Whoever frees a permit reserves it for the next in line,
// and wakes that leaf. A reservation that is not taken up in time is woken once more, in case that whoever made it died,
// and then goes to the next. A leaf that is woken in vain just asks again.
import { createHash } from 'node:crypto'
import {
  type LeaseSnapshot,
  type Logger,
  MAX_TIMER_MS,
  type Redis,
  readLua,
  Script,
  withRetry,
} from '@coppice/actor-core'
import { unowned } from '../attempt/ownership.js'
import { CLOCK_LUA, type Clock } from '../clock.js'
import type { Operation, Reply } from '../record/operations.js'
import { decodeStored } from '../record/run-record.js'
import type { ExecutorLimit } from '../types/actor.js'
import type { LimitWait } from '../types/view.js'
import { type WorkerInfo, worksFor } from '../worker/worker-info.js'

const lua = readLua(import.meta.url)
const script = (name: string, flags = '') => new Script(`#!lua${flags}${CLOCK_LUA}${lua.prelude}${lua[name]}`)
const scripts = {
  acquire: script('acquire'),
  release: script('release', ' flags=allow-oom'),
  look: script('look', ' flags=allow-oom'),
  /** ARGV: 1 a lease. A worker that has yet to notice its end may have taken another permit meanwhile. */
  forgetLease: new Script(`#!lua flags=allow-oom
    if redis.call('EXISTS', KEYS[1] .. ':lease:' .. ARGV[1]) == 0 then redis.call('SREM', KEYS[1] .. ':leases', ARGV[1]) end`),
  /** Reply: the limits that are due; the leases that have held a permit. */
  survey: new Script(`#!lua flags=no-writes${CLOCK_LUA}
    return { redis.call('ZRANGEBYSCORE', KEYS[1] .. ':due', '-inf', now, 'LIMIT', 0, 1000), redis.call('SMEMBERS', KEYS[1] .. ':leases') }`),
}

interface LimitReply {
  woken: string[]
  lapsed?: string[]
  by?: LimitWait['by']
  dueInMs?: number
}

export interface LimiterHost {
  readonly redis: Redis
  readonly namespace: string
  readonly clock: Clock
  readonly log: Logger
  readonly closed: AbortSignal
  commit<Op extends Operation>(run: string, op: Op): Promise<Reply<Op>>
  recentWorkers(): Promise<WorkerInfo[]>
}

export interface PermitRequest {
  executor: string
  key: string | undefined
  limit: ExecutorLimit<never>
  run: string
  nonce: string
  node: string
  attempt: number
  lease: string
}

export class Limiter {
  readonly #host: LimiterHost
  readonly #keys: [prefix: string, ...clock: string[]]
  /** A supervisor would look too, but only twice a second. */
  readonly #alarms = new Map<string, NodeJS.Timeout>()

  constructor(host: LimiterHost) {
    this.#host = host
    this.#keys = [`${host.namespace}:{limits}`, ...host.clock.keys]
  }

  /** Gives the way to return the permit; or the rule that is in the way. */
  async acquire(request: PermitRequest): Promise<{ release(): void } | LimitWait['by']> {
    const { executor, key, limit, run, nonce, node, attempt, lease } = request
    const name = createHash('sha256')
      .update(JSON.stringify([executor, key]))
      .digest('base64url')
      .slice(0, 22)
    const ticket = `${run}:${nonce}:${node}`
    const holder = `${ticket}:${attempt}:${lease}`
    const rules = JSON.stringify({ concurrency: limit.concurrency, ...limit.rate })
    const reply = await this.#run('acquire', name, [rules, ticket, holder, lease])
    this.#inBackground(() => this.#act(name, reply))
    return reply.by ?? { release: () => this.#inBackground(() => this.#release(name, holder, lease)) }
  }

  /** A supervisor's round: takes back the permits of dead workers, and looks at each limit that is due. */
  async sweep(workers: LeaseSnapshot<unknown>): Promise<void> {
    const { redis } = this.#host
    const [prefix] = this.#keys
    const [due = [], leases = []] = (await scripts.survey.run(redis, this.#keys, [])) as Buffer[][]
    for (const lease of leases.map(String).filter((each) => workers.isRevoked(Number(each)))) {
      const held = await withRetry(() => redis.smembers(`${prefix}:lease:${lease}`))
      await Promise.all(held.map((entry) => this.#release(...(entry.split(' ') as [string, string]), lease)))
      await scripts.forgetLease.run(redis, [prefix], [lease])
    }
    await Promise.all(due.map((name) => this.#look(String(name))))
  }

  /** When the next limit falls due, by the cluster's clock. */
  async nextDue(): Promise<number | undefined> {
    const [, at] = await withRetry(() => this.#host.redis.zrange(`${this.#keys[0]}:due`, 0, '0', 'WITHSCORES'))
    return at === undefined ? undefined : Number(at)
  }

  async #release(name: string, holder: string, lease: string): Promise<void> {
    await this.#act(name, await this.#run('release', name, [holder, lease]))
  }

  async #look(name: string): Promise<void> {
    await this.#act(name, await this.#run('look', name, []))
  }

  /** Wakes the leaves that a script has named, and passes on the permits of those that are not coming. */
  async #act(name: string, first: LimitReply): Promise<void> {
    for (let reply = first; ; ) {
      const { woken, lapsed = [], dueInMs } = reply
      this.#setAlarm(name, dueInMs)
      const areComing = await Promise.all([...woken, ...lapsed].map((ticket) => this.#wake(ticket)))
      const unused = [...woken.filter((_, index) => !areComing[index]), ...lapsed]
      if (unused.length === 0) return
      reply = await this.#run('look', name, unused)
    }
  }

  async #wake(ticket: string): Promise<boolean> {
    const [run, nonce, target] = ticket.split(':') as [string, string, string]
    const { isComing = false } = await this.#host.commit(run, { type: 'wake', target, nonce })
    return isComing && (await this.#host.recentWorkers()).some((worker) => worksFor(worker, run))
  }

  #setAlarm(name: string, inMs: number | undefined): void {
    clearTimeout(this.#alarms.get(name))
    this.#alarms.delete(name)
    if (inMs === undefined) return
    const ring = () => {
      this.#alarms.delete(name)
      this.#inBackground(() => this.#look(name))
    }
    this.#alarms.set(name, setTimeout(ring, Math.min(Math.max(inMs, 1), MAX_TIMER_MS)).unref())
  }

  /** What fails here is made up for by a sweep. */
  #inBackground(work: () => Promise<void>): void {
    const { closed, log } = this.#host
    if (!closed.aborted)
      unowned(() =>
        work().catch(
          (err) => closed.aborted || log.warn({ err }, 'could not start the next node that waits for a limit'),
        ),
      )
  }

  async #run(name: 'acquire' | 'release' | 'look', limit: string, args: string[]): Promise<LimitReply> {
    return decodeStored((await scripts[name].run(this.#host.redis, this.#keys, [limit, ...args])) as Buffer)
  }
}
