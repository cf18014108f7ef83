import { join } from 'node:path'
import type { BackendName, SandboxHost } from '../box/box.js'
import type { LocalHost } from '../host/local-host.js'
import { handleOf, openLocalHost } from '../host/open.js'

/** The hosts that this process's executors share, by the backend that was asked for. Each is opened on first use. */
const opened = new Map<BackendName | 'best', Promise<{ local: LocalHost; host: SandboxHost }>>()
let preferred: BackendName | undefined

function open(backend = preferred) {
  const key = backend ?? 'best'
  const opening = opened.get(key) ?? openLocalHost({ backend }).then((local) => ({ local, host: handleOf(local) }))
  opened.set(key, opening)
  opening.catch(() => opened.delete(key))
  return opening
}

export async function workerHost(backend?: BackendName): Promise<SandboxHost> {
  return (await open(backend)).host
}

/** A place for files of the worker's own, which are cleared away with that host. */
export async function workerFolder(backend?: BackendName): Promise<string> {
  return join((await open(backend)).local.folder.path, 'scratch')
}

/** For work that wants no isolation, but only to be sure that its processes end. */
export const bareHost = () => workerHost('process')

/** Opens the host that executors get unless they name a backend. */
export async function chooseWorkerHost(backend: BackendName | undefined): Promise<LocalHost> {
  preferred = backend
  return (await open()).local
}

export async function closeWorkerHosts(): Promise<void> {
  const closing = [...opened.values()].map((opening) =>
    opening.then(
      ({ host }) => host.close(),
      () => {},
    ),
  )
  opened.clear()
  await Promise.all(closing)
}
