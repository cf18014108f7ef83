import { createHash } from 'node:crypto'
import { setTimeout as delay } from 'node:timers/promises'
import type { Redis } from 'ioredis'
import { InfraError, messageOf } from '../errors.js'
import type { Logger } from '../log.js'
import { ioredis } from './clients.js'
import { parseServerUrl, unreachable } from './url.js'

export type { Redis }

const CONNECT_TIMEOUT_MS = 5_000
/** A connection that owes a reply for this long is taken for dead, and replaced. */
const SILENCE_LIMIT_MS = 30_000
export const MAX_RECONNECT_DELAY_MS = 250

const urls = new WeakMap<Redis, string>()

/** The URL that a connection was opened with. It may hold a password. */
export function urlOf(redis: Redis): string {
  return urls.get(redis) as string
}

/**
 * Connects to Redis, or fails with `UNREACHABLE`. Once connected it reconnects for ever, and sends unanswered
 * commands again: every write made through it must be safe to repeat.
 */
export async function connectRedis(text: string, log?: Logger): Promise<Redis> {
  const url = parseServerUrl('Redis', text, ['redis', 'rediss'])
  const { Redis } = await ioredis()
  const redis = new Redis(url.href, {
    lazyConnect: true,
    protocol: 2,
    disableClientInfo: true,
    connectTimeout: CONNECT_TIMEOUT_MS,
    disconnectTimeout: 100,
    socketTimeout: CONNECT_TIMEOUT_MS,
    maxRetriesPerRequest: null,
    maxLoadingRetryTime: MAX_RECONNECT_DELAY_MS,
    retryStrategy: (attempt) => Math.min(attempt * 25, MAX_RECONNECT_DELAY_MS),
  })

  let failure: unknown
  redis.on('error', (error) => {
    failure ??= error
  })
  await redis.connect().catch((error) => {
    failure ??= error
  })
  // Some refusals, such as a database that does not exist, are only emitted.
  if (failure) {
    redis.disconnect()
    throw unreachable('Redis', url, messageOf(failure))
  }
  redis.options.socketTimeout = SILENCE_LIMIT_MS
  urls.set(redis, text)

  let down = false
  redis.on('reconnecting', () => {
    if (!down) log?.warn(`lost Redis at ${url.host}; reconnecting`)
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

/** Sends a command until Redis is able to serve it. Any other refusal is an `InfraError`, in Redis's own words. */
export async function patiently<T>(send: () => Promise<T>): Promise<T> {
  for (;;) {
    try {
      return await send()
    } catch (cause) {
      // Without its cause, which holds the command's arguments.
      if (!PASSING.test(messageOf(cause))) throw new InfraError('REDIS_REFUSED', messageOf(cause))
      await delay(MAX_RECONNECT_DELAY_MS)
    }
  }
}

/** A Lua script, sent by its hash, and in full only when the server does not know it. */
export class Script {
  readonly #source: string
  readonly #sha: string

  constructor(source: string) {
    this.#source = source
    this.#sha = createHash('sha1').update(source).digest('hex')
  }

  /** Strings in the reply arrive as Buffers. */
  async run(redis: Redis, keys: string[], args: (string | number | Buffer)[]): Promise<unknown> {
    const rest = [keys.length, ...keys, ...args]
    try {
      return await patiently(() => redis.callBuffer('evalsha', [this.#sha, ...rest]))
    } catch (error) {
      if (!messageOf(error).startsWith('NOSCRIPT')) throw error
      return patiently(() => redis.callBuffer('eval', [this.#source, ...rest]))
    }
  }
}
