import { type Redis, Script } from '@coppice/actor-core'
import type { RunRecord } from '../record/run-record.js'
import { decodeEvents } from './decode-events.js'

/** An event may have several kilobytes, and Redis does nothing else while it joins a page. */
const PAGE = 1_000

/** KEYS: 1 the journal. ARGV: the first and last index. One string costs the client far less than a buffer for each event. */
const readPage = new Script(`#!lua flags=no-writes
  return table.concat(redis.call('LRANGE', KEYS[1], ARGV[1], ARGV[2]))`)

/** Gives what `record.journal` does, but sooner if the journal is long. Redis reads the next page while one is decoded. */
export async function* readInBulk(redis: Redis, { key }: RunRecord, after: number, upTo: number) {
  function ask(start: number): Promise<unknown> | undefined {
    if (start >= upTo) return undefined
    const reply = readPage.run(redis, [`${key}:journal`], [start, Math.min(start + PAGE, upTo) - 1])
    reply.catch(() => {})
    return reply
  }
  for (let start = after, next = ask(start); next; ) {
    const bytes = (await next) as Buffer
    start += PAGE
    next = ask(start)
    yield decodeEvents(bytes)
  }
}
