import { createHash } from 'node:crypto'
import { setTimeout as delay } from 'node:timers/promises'
import type { Redis } from 'ioredis'
import { InfraError, messageOf } from '../errors.js'
import type { Logger } from '../log.js'
import { endsWithin } from '../timers.js'
import { CONNECT_TIMEOUT_MS, createClient, MAX_RECONNECT_DELAY_MS, parseRedisUrl } from './redis-client.js'
import { connectionError } from './url.js'

export type { Redis }

const urls = new WeakMap<Redis, string>()

/** The URL that a connection was opened with. It may hold a password. */
export function urlOf(redis: Redis): string {
  return urls.get(redis) as string
}

/** Another connection to the same place, which is made when it is first used. */
export const duplicateConnection = (redis: Redis) => createClient(parseRedisUrl(urlOf(redis)))

/**
 * Connects to Redis, or fails with `UNREACHABLE` or `ACCESS_DENIED`. Once connected it reconnects for ever, and sends unanswered
 * commands again: every write made through it must be safe to repeat.
 */
export async function connectRedis(text: string, log?: Logger): Promise<Redis> {
  const url = parseRedisUrl(text)
  const redis = await createClient(url)
  const failures: unknown[] = []
  const note = (error: unknown) => failures.length < 10 && failures.push(Object(error).lastNodeError ?? error)
  // Some refusals, such as a database that does not exist, are only emitted.
  const refused = new Promise((resolve) => redis.on('error', (error) => resolve(note(error))))
  // A cluster's client says only that every node failed. One node's own error says why.
  let nodeFailure: unknown
  redis.on('node error', (error) => (nodeFailure ??= error))
  const answered = await endsWithin(
    Promise.race([redis.connect().catch(note), refused]),
    url.servers.length * CONNECT_TIMEOUT_MS,
  )
  if (!answered || failures.length > 0) {
    redis.disconnect()
    throw connectionError(url, nodeFailure ?? failures[0] ?? 'it does not answer')
  }
  urls.set(redis, text)

  let down = false
  redis.on('reconnecting', () => {
    if (!down) log?.warn(`lost Redis at ${url.shown}; reconnecting`)
    down = true
  })
  redis.on('ready', () => {
    down = false
    log?.warn('Redis is back')
  })
  return redis
}

/** Redis is there, but cannot serve for the moment. */
const PASSING = /^(BUSY|LOADING|READONLY|TRYAGAIN|CLUSTERDOWN|MASTERDOWN)\b/

/** Without its cause, which holds the command's arguments. */
function refusal(said: string): InfraError {
  const [, lacking] = said.match(/\b(OOM|MISCONF)\b/) ?? []
  if (lacking) {
    const remedy =
      lacking === 'OOM' ? 'Remove old runs with "coppice rm", or raise its maxmemory.' : 'Give it room on its disk.'
    return new InfraError('REDIS_FULL', `Redis is full, and takes no new work. Nothing is lost. ${remedy}`)
  }
  if (/^NOPERM|can't (run|access|publish)|ACL failure/.test(said))
    return new InfraError('ACCESS_DENIED', `This user may not do that in Redis: ${said}`)
  return new InfraError('REDIS_REFUSED', said)
}

/** Sends a command until Redis is able to serve it. Any other refusal is an `InfraError`, in Redis's own words. */
export async function withRetry<T>(send: () => Promise<T>): Promise<T> {
  for (;;) {
    try {
      return await send()
    } catch (cause) {
      if (!PASSING.test(messageOf(cause))) throw refusal(messageOf(cause))
      await delay(MAX_RECONNECT_DELAY_MS)
    }
  }
}

/** A Lua script, sent by its hash, and in full only when the server does not know it. */
export class Script {
  readonly #source: string
  readonly #sha: string
  /** So that a user who may only read can run a script that only reads. */
  readonly #suffix: string

  constructor(source: string) {
    this.#source = source
    this.#suffix = source.startsWith('#!lua flags=no-writes') ? '_ro' : ''
    this.#sha = createHash('sha1').update(source).digest('hex')
  }

  /** Strings in the reply arrive as Buffers. */
  async run(redis: Redis, keys: string[], args: (string | number | Buffer)[]): Promise<unknown> {
    const rest = [keys.length, ...keys, ...args]
    try {
      return await withRetry(() => redis.callBuffer(`evalsha${this.#suffix}`, [this.#sha, ...rest]))
    } catch (error) {
      if (!messageOf(error).startsWith('NOSCRIPT')) throw error
      return withRetry(() => redis.callBuffer(`eval${this.#suffix}`, [this.#source, ...rest]))
    }
  }
}
