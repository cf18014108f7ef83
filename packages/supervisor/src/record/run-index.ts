import { type Redis, Script, withRetry } from '@coppice/actor-core'

// Each script has the same KEYS: 1 all runs, by start; 2 the active ones, with their supervisors; 3 the ended ones, by end.
// ARGV 1 is the run. Only opening one is new work, so the rest go on in a Redis that is full.
const scripts = {
  /** ARGV: 2 the time, 3 no supervisor. */
  open: new Script(`
    redis.call('ZADD', KEYS[1], 'NX', ARGV[2], ARGV[1])
    redis.call('HSETNX', KEYS[2], ARGV[1], ARGV[3])
    redis.call('ZREM', KEYS[3], ARGV[1])`),
  /** ARGV: 2 its expected supervisor, 3 the new one. Reply: 1 if that now has it. */
  adopt: new Script(`#!lua flags=allow-oom
    local owner = redis.call('HGET', KEYS[2], ARGV[1])
    if owner == ARGV[2] then redis.call('HSET', KEYS[2], ARGV[1], ARGV[3]) end
    return (owner == ARGV[2] or owner == ARGV[3]) and 1 or 0`),
  /** ARGV: 2 the time. */
  close: new Script(`#!lua flags=allow-oom
    if redis.call('HDEL', KEYS[2], ARGV[1]) == 1 then redis.call('ZADD', KEYS[3], ARGV[2], ARGV[1]) end`),
  forget: new Script(`#!lua flags=allow-oom
    redis.call('HDEL', KEYS[2], ARGV[1])
    redis.call('ZREM', KEYS[3], ARGV[1])
    return redis.call('ZREM', KEYS[1], ARGV[1])`),
}

/** No lease has this fencing number. */
export const NO_SUPERVISOR = 0

/** Which runs exist, which have not ended, and who supervises each of those. A run's own record is the truth. */
export class RunIndex {
  readonly #redis: Redis
  readonly #keys: [all: string, active: string, ended: string]

  constructor(redis: Redis, namespace: string) {
    const prefix = `${namespace}:{runs}`
    this.#redis = redis
    this.#keys = [`${prefix}:all`, `${prefix}:active`, `${prefix}:ended`]
  }

  async open(run: string, startedAt = Date.now()): Promise<void> {
    await scripts.open.run(this.#redis, this.#keys, [run, startedAt, NO_SUPERVISOR])
  }

  async adopt(run: string, from: number, to: number): Promise<boolean> {
    return (await scripts.adopt.run(this.#redis, this.#keys, [run, from, to])) === 1
  }

  async close(run: string): Promise<void> {
    await scripts.close.run(this.#redis, this.#keys, [run, Date.now()])
  }

  /** Whether it was there. */
  async forget(run: string): Promise<boolean> {
    return (await scripts.forget.run(this.#redis, this.#keys, [run])) === 1
  }

  /** Each active run, with the lease of its supervisor. */
  async active(): Promise<Map<string, number>> {
    const entries = Object.entries(await withRetry(() => this.#redis.hgetall(this.#keys[1])))
    return new Map(entries.map(([run, lease]) => [run, Number(lease)]))
  }

  endedBy(time: number, limit: number): Promise<string[]> {
    return withRetry(() => this.#redis.zrangebyscore(this.#keys[2], '-inf', time, 'LIMIT', 0, limit))
  }

  /** Newest first. */
  list(limit: number): Promise<string[]> {
    return withRetry(() => this.#redis.zrevrange(this.#keys[0], 0, limit - 1))
  }
}
