// The thread that renews one lease, and ends when the lease is lost. It has its own event loop and its own
// connection, so that busy code on the main thread cannot cost the lease.
import { setTimeout as delay } from 'node:timers/promises'
import { parentPort, workerData } from 'node:worker_threads'
import { connectRedis, type Redis } from '../connections/redis.js'
import { MAX_RECONNECT_DELAY_MS } from '../connections/redis-client.js'
import { LeaseTable } from './table.js'

export interface RenewerData {
  redisUrl: string
  table: string
  fence: number
  leaseMs: number
  /** How long to wait before it connects. */
  waitMs: number
}

async function keepRenewing({ redisUrl, table, fence, leaseMs, waitMs }: RenewerData): Promise<void> {
  await delay(waitMs)
  let redis: Redis | undefined
  while (!redis) redis = await connectRedis(redisUrl).catch(() => delay(MAX_RECONNECT_DELAY_MS, undefined))

  const leases = new LeaseTable(redis, table)
  // An error says nothing about the lease: only Redis's own "no" ends it.
  for (let first = true; await leases.renew(fence, leaseMs).catch(() => true); first = false) {
    if (first) parentPort?.postMessage('renewing')
    await delay(Math.min(leaseMs / 4, 500))
  }
  redis.disconnect()
}

// No top-level await: V8 aborts the whole process if a thread is ended just as such a module starts.
void keepRenewing(workerData)
