import { randomUUID } from 'node:crypto'
import { rm } from 'node:fs/promises'
import { join } from 'node:path'
import { messageOf, unlessAborted } from '@coppice/actor-core'
import {
  allEnded,
  type Box,
  type BoxSpec,
  Coder,
  describeFailure,
  requireIsolation,
  type SandboxHost,
  workerFolder,
  workerHost,
} from '@coppice/sandbox-agent'
import { type ExecutorContext, NonRetryableError } from '@coppice/supervisor'
import { Store } from '../git/store.js'
import type { BoxSettings } from '../records.js'
import { BoxPool } from './box-pool.js'
import { cloneBase, settle } from './checkout.js'

const SETUP_WITHIN_MS = 3_600_000
/** A worker is not told that a plan has ended. What it keeps for this long is files, and no box. */
const KEEP_FOR_MS = 10 * 60_000

/** What a worker prepares once for a plan: its store, and a checkout that has been set up, which every box starts from. */
export interface WorkspaceCache {
  host: SandboxHost
  store: Store
  coder: Coder
  /** The spec of a box that starts from that checkout. */
  spec: BoxSpec
  boxes: BoxPool
  close(): Promise<void>
}

async function setUp(box: Box, command: string, signal: AbortSignal): Promise<void> {
  const result = await box.exec(['sh', '-c', command], { timeoutMs: SETUP_WITHIN_MS, signal })
  if (result.exitCode !== 0) throw new Error(`The set-up command ${describeFailure(result)}`)
}

async function open(
  host: SandboxHost,
  site: BoxSettings,
  { blobs, log }: ExecutorContext,
  signal: AbortSignal,
): Promise<WorkspaceCache> {
  const { setup, mounts: readOnly, network } = site
  requireIsolation(host, site.sandbox !== undefined, '--sandbox process')
  const folder = join(await workerFolder(site.sandbox), randomUUID())
  const coder = await Coder.open(site)
  let box: Box | undefined
  let boxes: BoxPool | undefined
  const close = async () => {
    await allEnded([boxes?.close(), box?.delete(), coder.close()])
    await rm(folder, { recursive: true, force: true })
  }
  try {
    const pieces: Uint8Array[] = []
    for (const id of site.base.blobs) pieces.push(await blobs.get(id))
    const pack = Buffer.concat(pieces)
    const store = await Store.open(folder, site, pack)
    // The set-up command is the user's own, and is mostly there to download things.
    box = await host.create({ readOnly, network: setup !== undefined }, { signal })
    await cloneBase(box, site, pack)
    if (setup !== undefined) await setUp(box, setup, signal)
    await settle(box, site)
    const from = await box.checkpoint({ memory: false, leaveRunning: false })
    const spec = { from, network, ...coder.needs, readOnly: [...readOnly, ...coder.needs.readOnly] }
    boxes = new BoxPool(host, spec, log)
    return { host, store, coder, spec, boxes, close }
  } catch (cause) {
    await close()
    throw new NonRetryableError(messageOf(cause), { cause })
  }
}

interface Shared {
  opening: Promise<WorkspaceCache>
  unwanted: AbortController
  isOpen?: boolean
  users: number
  expiry?: NodeJS.Timeout
}

const shared = new Map<string, Shared>()

function discard(key: string, entry: Shared): void {
  shared.delete(key)
  entry.unwanted.abort()
  entry.opening.then((cache) => cache.close()).catch(() => {})
}

/** Lends a leaf its run's cache on this worker, and opens that first if need be. */
export async function withWorkspaceCache<T>(
  site: BoxSettings,
  ctx: ExecutorContext,
  work: (cache: WorkspaceCache) => Promise<T>,
): Promise<T> {
  const host = await workerHost(site.sandbox)
  const run = ctx.idempotencyKey.slice(0, ctx.idempotencyKey.lastIndexOf(':'))
  const key = `${host.id}:${run}`
  const unwanted = new AbortController()
  const entry: Shared = shared.get(key) ?? { opening: open(host, site, ctx, unwanted.signal), unwanted, users: 0 }
  shared.set(key, entry)
  entry.users++
  clearTimeout(entry.expiry)
  try {
    const cache = await unlessAborted(() => entry.opening, [ctx.signal])
    entry.isOpen = true
    return await work(cache)
  } finally {
    if (--entry.users === 0) {
      if (entry.isOpen) entry.expiry = setTimeout(() => discard(key, entry), KEEP_FOR_MS).unref()
      else discard(key, entry)
    }
  }
}
