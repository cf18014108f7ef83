import { existsSync } from 'node:fs'
import { Worker } from 'node:worker_threads'
import { InfraError } from '../errors.js'
import type { RenewerData } from './renewer.js'
import type { LeaseTable } from './table.js'

/** Shows that its holder is alive. It is renewed until it is released or revoked. */
export interface Lease {
  /** Higher than that of every earlier lease. Send it with each write, so that a former owner can be refused. */
  readonly fence: number
  /** Aborts with `LEASE_LOST` when the lease ends. Whatever was done under it must then stop. */
  readonly signal: AbortSignal
  release(): Promise<void>
}

/** On a loaded machine the thread can take longer to start than a short lease lasts. */
const START_UP_MS = 10_000
/** Loading a Redis client is most of what the thread costs. A long lease can spare it this, while its process starts. */
const HEAD_START_MS = 1_000

/** A user's bundler takes the library's modules, and leaves this file behind. */
async function findRenewer(): Promise<URL> {
  const file = new URL('renewer.js', import.meta.url)
  if (existsSync(file)) return file
  const { source } = await import('./renewer-source.js')
  return new URL(`data:text/javascript;base64,${Buffer.from(source).toString('base64')}`)
}

/** Takes a lease, and keeps renewing it from a thread of its own until it is released or revoked. */
export async function holdLease<Holder>(table: LeaseTable<Holder>, holder: Holder, leaseMs: number): Promise<Lease> {
  const fence = await table.grant(holder, Math.max(leaseMs, START_UP_MS))
  const lost = new AbortController()
  const isLong = leaseMs >= START_UP_MS
  const waitMs = isLong ? HEAD_START_MS : 0
  const workerData: RenewerData = { redisUrl: table.redisUrl, table: table.name, fence, leaseMs, waitMs }
  const renewer = new Worker(await findRenewer(), { workerData, execArgv: [] })
  const end = (cause?: unknown) => lost.abort(new InfraError('LEASE_LOST', `Lease ${fence} has ended.`, { cause }))
  renewer.once('error', end).once('exit', () => end())
  const takingOver = new Promise((resolve) => renewer.once('message', resolve).once('exit', resolve))
  // Until then this thread renews it, in case that the other cannot get a connection.
  const renew = async () => (await table.renew(fence, leaseMs).catch(() => true)) || renewer.terminate()
  const renewing = isLong ? setInterval(renew, 2 * HEAD_START_MS) : undefined
  void takingOver.then(() => clearInterval(renewing))
  // A short lease has its true length only from its first renewal, so only then may work be done under it.
  if (!isLong) await takingOver

  return {
    fence,
    signal: lost.signal,
    async release() {
      await renewer.terminate()
      await table.revoke(fence)
    },
  }
}
