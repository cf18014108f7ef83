import { homedir } from 'node:os'
import { join } from 'node:path'
import { InputError, messageOf, parse } from '@coppice/actor-core'
import { z } from 'zod'
import type { Backend } from '../backends/backend.js'
import { bubblewrapBackend } from '../backends/bubblewrap.js'
import { processBackend } from '../backends/process.js'
import { runcBackend } from '../backends/runc.js'
import { BACKENDS, type BackendName, type SandboxHost } from '../box/box.js'
import { toHost } from '../box/host-handle.js'
import { pathSchema } from '../box/spec.js'
import { type HostFolder, openHostFolder } from './host-folder.js'
import { LiveBox } from './live-box.js'
import { LocalHost } from './local-host.js'

/** What `openSandboxHost` takes. */
export interface SandboxHostOptions {
  /** Where boxes and checkpoints are kept. Hosts may share it. Default: `COPPICE_SANDBOX_DIR`, or the user's cache. */
  dir?: string
  /** Default: the first of `runc`, `bubblewrap` and `process` that can start a box here. */
  backend?: BackendName
}

const optionsSchema = z.strictObject({ dir: pathSchema.optional(), backend: z.enum(BACKENDS).optional() })

const OPENERS: Record<BackendName, (folder: HostFolder) => Promise<Backend>> = {
  runc: runcBackend,
  bubblewrap: bubblewrapBackend,
  process: processBackend,
}

const defaultDir = () =>
  process.env.COPPICE_SANDBOX_DIR || join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'coppice/sandboxes')

/** A backend can be installed and still be of no use, in a container above all. Only starting a box tells. */
async function tryBackend(name: BackendName, folder: HostFolder): Promise<Backend> {
  const backend = await OPENERS[name](folder)
  if (!backend.isolates) return backend
  const box = new LiveBox(folder, backend, {})
  await box.startFresh(new AbortController().signal).finally(() => box.delete())
  return backend
}

export async function openLocalHost(options: SandboxHostOptions = {}): Promise<LocalHost> {
  const { dir = defaultDir(), backend } = parse(optionsSchema, options, 'INVALID_OPTION', 'The sandbox host')
  const folder = await openHostFolder(dir)
  let cause: unknown
  for (const name of backend ? [backend] : BACKENDS) {
    try {
      return new LocalHost(folder, await tryBackend(name, folder))
    } catch (error) {
      cause = error
    }
  }
  await folder.remove()
  const problem = `The ${backend ?? 'process'} backend does not work here: ${messageOf(cause)}`
  throw new InputError('BACKEND_UNAVAILABLE', problem, { cause })
}

export const handleOf = (host: LocalHost): SandboxHost =>
  toHost({ info: host.info, service: host, close: () => host.close() })

/**
 * Opens a place for boxes on this machine, and clears away what dead hosts left there. Its boxes die with this process.
 *
 * @example
 * const host = await openSandboxHost({ dir: '.coppice/sandboxes' })
 * const box = await host.create({ files: { 'hello.txt': 'hello' } })
 * const { stdout } = await box.exec(['cat', 'hello.txt'])
 * await host.close()
 */
export async function openSandboxHost(options?: SandboxHostOptions): Promise<SandboxHost> {
  return handleOf(await openLocalHost(options))
}
