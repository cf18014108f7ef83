import { homedir } from 'node:os'
import { join } from 'node:path'
import { InputError, messageOf, parse } from '@coppice/actor-core'
import { z } from 'zod'
import type { Backend } from '../backends/backend.js'
import { bubblewrapBackend } from '../backends/bubblewrap.js'
import { dockerBackend } from '../backends/docker/docker.js'
import { processBackend } from '../backends/process.js'
import { runcBackend } from '../backends/runc.js'
import { BACKENDS, type BackendName, type SandboxHost } from '../box/box.js'
import { toHost } from '../box/host-handle.js'
import { imageSchema, pathSchema } from '../box/spec.js'
import { warnOfFallback, withRemedy } from './advice.js'
import { type HostFolder, openHostFolder } from './host-folder.js'
import { LiveBox } from './live-box.js'
import { LocalHost } from './local-host.js'

/** What `openSandboxHost` takes. */
export interface SandboxHostOptions {
  /** Where boxes and checkpoints are kept. Hosts may share it. Default: `COPPICE_SANDBOX_DIR`, or the user's cache. */
  dir?: string
  /** Default: the first of `runc`, `bubblewrap` and `process` that can start a box here. `docker` also serves Podman. */
  backend?: BackendName
  /** For `docker`: the image of boxes that name none. Default: `COPPICE_SANDBOX_IMAGE`, or one with Node and git. */
  image?: string
}

const optionsSchema = z
  .strictObject({ dir: pathSchema.optional(), backend: z.enum(BACKENDS).optional(), image: imageSchema.optional() })
  .refine(({ backend, image }) => !image || backend === 'docker', `"image" needs backend: 'docker'`)

/** Not `docker`, whose boxes lack this machine's programs. Code that has run without it may need those. */
const DEFAULT_ORDER: BackendName[] = ['runc', 'bubblewrap', 'process']

const OPENERS: Record<BackendName, (folder: HostFolder) => Promise<Backend>> = {
  runc: runcBackend,
  bubblewrap: bubblewrapBackend,
  process: processBackend,
  docker: dockerBackend,
}

const defaultDir = () =>
  process.env.COPPICE_SANDBOX_DIR || join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'coppice/sandboxes')

/**
 * A backend can be installed and still be of no use, in a container above all. Only starting a box tells. An engine is
 * only asked, since a box there could mean pulling an image that nobody wants.
 */
async function tryBackend(name: BackendName, folder: HostFolder): Promise<Backend> {
  const backend = await OPENERS[name](folder)
  if (!backend.isolates || backend.runsElsewhere) return backend
  const box = new LiveBox(folder, backend, {})
  await box.startFresh(new AbortController().signal).finally(() => box.delete())
  return backend
}

export async function openLocalHost(options: SandboxHostOptions = {}): Promise<LocalHost> {
  const { dir = defaultDir(), backend, image } = parse(optionsSchema, options, 'INVALID_OPTION', 'The sandbox host')
  const folder = await openHostFolder(dir)
  const passedOver: SandboxHost['passedOver'] = {}
  let cause: unknown
  for (const name of backend ? [backend] : DEFAULT_ORDER) {
    try {
      return new LocalHost(folder, await tryBackend(name, folder), { passedOver, image })
    } catch (error) {
      passedOver[name] = withRemedy(name, messageOf(error).replace(/^Box \w+ did not start: /, ''))
      cause = error
    }
  }
  await folder.remove()
  const last = backend ?? 'process'
  const problem = `The ${last} backend does not work here: ${passedOver[last]}`
  throw new InputError('BACKEND_UNAVAILABLE', problem, { cause })
}

export const handleOf = (host: LocalHost): SandboxHost =>
  toHost({ info: host.info, service: host, fileChanges: (box) => host.fileChanges(box), close: () => host.close() })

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
  const host = handleOf(await openLocalHost(options))
  warnOfFallback(host)
  return host
}
