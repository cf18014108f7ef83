import { mkdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { findProgram, InfraError, messageOf } from '@coppice/actor-core'
import { isRunning } from '../guest/process-tree.js'
import type { HostFolder } from '../host/host-folder.js'
import { SYSTEM_PATH } from '../host/tools.js'
import { type Backend, type BoxPaths, refuseUnmet } from './backend.js'
import { removeCgroup, thawCgroup } from './cgroup.js'
import { folderFiles } from './folder-files.js'
import { hasMuchMemory, type PageServer, startPageServer } from './lazy-pages.js'
import { mountTableOf } from './mount-table.js'
import { ociConfig } from './oci-config.js'
import { prepareRuntimeFiles } from './runtime-files.js'

const RUNC_WITHIN_MS = 30_000
const CRIU_WITHIN_MS = 120_000

/** A fork has a cgroup of its own, which runc has put CRIU in. CRIU must not move it to its parent's. */
const CRIU_CONFIG = 'manage-cgroups=ignore\nghost-limit 64M\n'
const CRIU_FLAGS = ['--tcp-established', '--file-locks']

/**
 * runc looks for `criu` on its PATH, and finds this. With hardware breakpoints, which that switch turns off, CRIU hangs
 * in some virtual machines.
 */
const CRIU_SHIM = `#!/bin/sh\nPATH=${SYSTEM_PATH} CRIU_FAULT=130 exec "$COPPICE_CRIU" "$@"\n`

function read(path: string): string {
  try {
    return readFileSync(path, 'utf8')
  } catch {
    return ''
  }
}

/** The errors in CRIU's logs, or else runc's. */
function complaintsIn(folder: string): string {
  const criu = [
    ...(read(join(folder, 'dump.log')) + read(join(folder, 'restore.log'))).matchAll(/Error \(.*?\): (.*)/g),
  ]
  const runc = [...read(join(folder, 'runc.log')).matchAll(/level=(?:error|fatal) msg="(.*)"/g)]
  const causes = criu.map(([, text]) => text as string).filter((text) => !text.includes('RLIMIT_NOFILE'))
  return (causes.length > 0 ? causes.slice(0, 3) : runc.map(([, text]) => text)).join('; ')
}

interface RuncOptions {
  signal?: AbortSignal
  timeoutMs?: number
  logs?: string
}

/** Isolation, limits and live forks. It needs root. */
export async function runcBackend(host: HostFolder): Promise<Backend> {
  if (process.platform !== 'linux') throw new Error('it needs Linux.')
  if (process.getuid?.() !== 0) throw new Error('it needs root.')
  if (!findProgram('runc')) throw new Error('runc is not installed.')
  const runtime = await prepareRuntimeFiles(host)
  const criuName = process.env.COPPICE_CRIU || 'criu'
  const criu = findProgram(criuName.includes('/') ? resolve(criuName) : criuName)
  const shims = join(host.path, 'criu')
  const criuConfig = join(shims, 'criu.conf')
  mkdirSync(shims)
  writeFileSync(join(shims, 'criu'), CRIU_SHIM, { mode: 0o700 })
  writeFileSync(criuConfig, CRIU_CONFIG)
  const env = { PATH: `${shims}:${SYSTEM_PATH}`, COPPICE_CRIU: criu ?? '' }
  const pageServers = new WeakMap<BoxPaths, PageServer>()
  let calls = 0
  let canLoadLazily = true

  /** Each call logs to a folder of its own. */
  function newLogs(paths: BoxPaths): string {
    const logs = join(paths.path, `logs-${++calls}`)
    mkdirSync(logs)
    return logs
  }

  async function runc(
    paths: BoxPaths,
    args: string[],
    { signal, timeoutMs = RUNC_WITHIN_MS, logs = newLogs(paths) }: RuncOptions = {},
  ) {
    const argv = ['runc', '--root', join(paths.path, 'runc'), '--log', join(logs, 'runc.log'), ...args, paths.id]
    try {
      await host.tools.run(argv, { cwd: paths.path, env, signal, timeoutMs, silent: true })
    } catch (error) {
      signal?.throwIfAborted()
      const complaints = complaintsIn(logs)
      throw new InfraError('TOOL_FAILED', complaints ? complaints.replace(/\.*$/, '.') : messageOf(error))
    }
  }

  async function writeBundle(paths: BoxPaths, isRestore: boolean): Promise<void> {
    const table = await mountTableOf(host, runtime, paths)
    const rootfs = join(paths.path, 'rootfs')
    mkdirSync(rootfs)
    for (const { path, to } of table.links) symlinkSync(to, join(rootfs, path))
    writeFileSync(join(paths.path, 'config.json'), JSON.stringify(ociConfig(paths, table, criuConfig, isRestore)))
  }

  const detached = ['--detach', '--pid-file', 'init.pid']

  function withCriu(paths: BoxPaths, args: string[], images: string, signal: AbortSignal, logs = newLogs(paths)) {
    const flags = ['--image-path', images, '--work-path', logs, ...CRIU_FLAGS]
    return runc(paths, [...args, ...flags], { signal, timeoutMs: CRIU_WITHIN_MS, logs })
  }

  async function stop(paths: BoxPaths): Promise<void> {
    // In this order, so that the box never runs without its pages.
    await removeCgroup(paths.id).finally(pageServers.get(paths)?.stop)
  }

  /** Gives nothing if it cannot be done, as on a kernel without userfaultfd. Nothing of the box is left then. */
  async function restoreLazily(paths: BoxPaths, images: string, signal: AbortSignal): Promise<PageServer | undefined> {
    const work = newLogs(paths)
    const options = { criu: join(shims, 'criu'), images, work, timeoutMs: CRIU_WITHIN_MS }
    const server = await startPageServer({ ...options, env: { ...env, ...host.tools.hostMark } })
    if (!server) return undefined
    pageServers.set(paths, server)
    try {
      await withCriu(paths, ['restore', '--lazy-pages', ...detached], images, signal, work)
      return server
    } catch {
      signal.throwIfAborted()
      await stop(paths)
      for (const name of ['runc', 'init.pid']) rmSync(join(paths.path, name), { recursive: true, force: true })
      return undefined
    }
  }

  return {
    name: 'runc',
    isolates: true,
    files: folderFiles(host),
    check: (config) => refuseUnmet('runc', config),
    async start(paths, signal) {
      await writeBundle(paths, false)
      await runc(paths, ['run', '--no-new-keyring', ...detached], { signal })
    },
    causeOfDeath: ({ path }) =>
      isRunning(Number(read(join(path, 'init.pid'))))
        ? undefined
        : 'its main process ended. Its memory limit may be too low.',
    freeze: (paths) => runc(paths, ['pause']),
    thaw: async ({ id }) => thawCgroup(id),
    stop,
    whyNoMemory: () => (criu ? undefined : `There is no program "${criuName}".`),
    async dump(paths, folder, signal) {
      mkdirSync(folder, { recursive: true })
      await withCriu(paths, ['checkpoint', '--leave-running'], folder, signal)
    },
    async restore(paths, folder, signal) {
      await writeBundle(paths, true)
      const isLazy = canLoadLazily && hasMuchMemory(folder)
      const server = isLazy ? await restoreLazily(paths, folder, signal) : undefined
      if (server) return server
      await withCriu(paths, ['restore', ...detached], folder, signal)
      // The checkpoint is sound, so the fault was this machine's.
      if (isLazy) canLoadLazily = false
      return undefined
    },
  }
}
