// A fork with much memory starts before it has that memory. CRIU's page server hands over each page when it is first
// touched, and all the others meanwhile, and then ends.
import { once } from 'node:events'
import { readdirSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { endsWithin, spawnManaged } from '@coppice/actor-core'
import { unowned } from '@coppice/supervisor'
import { statOf } from '../guest/process-table.js'
import type { LoadingMemory } from './backend.js'

/** With less, starting the page server costs more than it saves. */
const LEAST_LAZY_BYTES = 128 * 2 ** 20
const READY_WITHIN_MS = 10_000
/** The kernel's flag for a process that has begun to end. */
const PF_EXITING = 4

export function hasMuchMemory(images: string): boolean {
  const pages = readdirSync(images).filter((name) => name.startsWith('pages-'))
  return pages.reduce((bytes, name) => bytes + statSync(join(images, name)).size, 0) >= LEAST_LAZY_BYTES
}

export interface PageServer extends LoadingMemory {
  stop(): Promise<unknown>
}

export interface PageServerOptions {
  criu: string
  images: string
  /** The restore's own folder for its logs, where it looks for the server's socket. */
  work: string
  env: Record<string, string>
  timeoutMs: number
}

/** Resolves when it listens, or with nothing if it will not. */
export async function startPageServer(options: PageServerOptions): Promise<PageServer | undefined> {
  const { criu, images, work, env, timeoutMs } = options
  const args = ['lazy-pages', '--images-dir', images, '--work-dir', work, '--log-file', 'pages.log', '--status-fd', '3']
  const child = unowned(() =>
    spawnManaged(criu, args, { env, cwd: work, detached: true, stdio: ['ignore', 'ignore', 'ignore', 'pipe'] }),
  )
  const exited = once(child, 'exit').catch((error) => [null, error.message])
  const stop = () => (child.kill('SIGKILL') ? exited : Promise.resolve())
  const isReady = Promise.race([exited.then(() => false), once(child.stdio[3] as NodeJS.ReadableStream, 'data')])
  if (!(await endsWithin(isReady, READY_WITHIN_MS)) || !(await isReady)) return void (await stop())
  child.stdio[3]?.destroy()

  async function untilLoaded(): Promise<void> {
    if (!(await endsWithin(exited, timeoutMs))) throw new Error(`the pages had not all arrived after ${timeoutMs} ms`)
    const [status, signal] = await exited
    if (status !== 0) throw new Error(`CRIU's page server ended with ${signal ?? `status ${status}`}`)
  }
  const loaded = untilLoaded()
  loaded.catch(() => {})
  // Once the server has gone, the kernel gives zeros for the pages that are missing. It has begun to end before then.
  const isServing = () =>
    child.exitCode === null && (Number(statOf(child.pid as number)[6] ?? PF_EXITING) & PF_EXITING) === 0
  return { loaded, isServing, stop }
}
