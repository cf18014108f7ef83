import { type Redis, Script } from '@coppice/actor-core'

/** KEYS: 1 the active runs. ARGV: 1 the run, 2 its expected supervisor, 3 the new one. Reply: 1 if that now has it. */
const adopt = new Script(`
  local owner = redis.call('HGET', KEYS[1], ARGV[1])
  if owner == ARGV[2] then redis.call('HSET', KEYS[1], ARGV[1], ARGV[3]) end
  return (owner == ARGV[2] or owner == ARGV[3]) and 1 or 0
`)

/** No lease has this fencing number. */
export const NO_SUPERVISOR = 0

/** Which runs exist, which have not ended, and who supervises each of those. A run's own record is the truth. */
export class RunIndex {
  readonly #redis: Redis
  readonly #all: string
  readonly #active: string

  constructor(redis: Redis, namespace: string) {
    this.#redis = redis
    this.#all = `{${namespace}:runs}:all`
    this.#active = `{${namespace}:runs}:active`
  }

  async open(run: string): Promise<void> {
    await Promise.all([
      this.#redis.zadd(this.#all, 'NX', Date.now(), run),
      this.#redis.hsetnx(this.#active, run, NO_SUPERVISOR),
    ])
  }

  async close(run: string): Promise<void> {
    await this.#redis.hdel(this.#active, run)
  }

  /** Each active run, with the lease of its supervisor. */
  async active(): Promise<Map<string, number>> {
    return new Map(Object.entries(await this.#redis.hgetall(this.#active)).map(([run, lease]) => [run, Number(lease)]))
  }

  async adopt(run: string, from: number, to: number): Promise<boolean> {
    return (await adopt.run(this.#redis, [this.#active], [run, from, to])) === 1
  }

  /** Newest first. */
  list(limit: number): Promise<string[]> {
    return this.#redis.zrevrange(this.#all, 0, limit - 1)
  }
}
