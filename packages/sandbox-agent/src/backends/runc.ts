import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { findProgram, InfraError, messageOf } from '@coppice/actor-core'
import { isRunning } from '../guest/process-tree.js'
import type { HostFolder } from '../host/host-folder.js'
import { SYSTEM_PATH } from '../host/tools.js'
import type { Backend, BoxPaths } from './backend.js'
import { removeCgroup, thawCgroup } from './cgroup.js'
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

/** Isolation, limits and live forks. It needs root. */
export async function runcBackend(host: HostFolder): Promise<Backend> {
  if (process.getuid?.() !== 0) throw new Error('it needs root.')
  if (!findProgram('runc')) throw new Error('runc is not installed. On Debian, deploy/install-criu.sh installs it.')
  const runtime = await prepareRuntimeFiles(host)
  const criuName = process.env.COPPICE_CRIU || 'criu'
  const criu = findProgram(criuName.includes('/') ? resolve(criuName) : criuName)
  const shims = join(host.path, 'criu')
  const criuConfig = join(shims, 'criu.conf')
  mkdirSync(shims)
  writeFileSync(join(shims, 'criu'), CRIU_SHIM, { mode: 0o700 })
  writeFileSync(criuConfig, CRIU_CONFIG)
  let calls = 0

  /** Each call logs to a folder of its own. */
  async function runc(
    paths: BoxPaths,
    args: (logs: string) => string[],
    signal?: AbortSignal,
    timeoutMs = RUNC_WITHIN_MS,
  ) {
    const logs = join(paths.path, `logs-${++calls}`)
    mkdirSync(logs)
    const argv = ['runc', '--root', join(paths.path, 'runc'), '--log', join(logs, 'runc.log'), ...args(logs), paths.id]
    const env = { PATH: `${shims}:${SYSTEM_PATH}`, COPPICE_CRIU: criu ?? '' }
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
  const images = (folder: string, logs: string) => ['--image-path', folder, '--work-path', logs, ...CRIU_FLAGS]

  return {
    name: 'runc',
    isolates: true,
    check() {},
    async start(paths, signal) {
      await writeBundle(paths, false)
      await runc(paths, () => ['run', '--no-new-keyring', ...detached], signal)
    },
    causeOfDeath: ({ path }) =>
      isRunning(Number(read(join(path, 'init.pid')))) ? undefined : 'its init ended. Its memory limit may be too low.',
    freeze: (paths) => runc(paths, () => ['pause']),
    thaw: async ({ id }) => thawCgroup(id),
    stop: ({ id }) => removeCgroup(id),
    whyNoMemory: () => (criu ? undefined : `There is no program "${criuName}".`),
    async dump(paths, folder, signal) {
      mkdirSync(folder, { recursive: true })
      await runc(paths, (logs) => ['checkpoint', '--leave-running', ...images(folder, logs)], signal, CRIU_WITHIN_MS)
    },
    async restore(paths, folder, signal) {
      await writeBundle(paths, true)
      await runc(paths, (logs) => ['restore', ...detached, ...images(folder, logs)], signal, CRIU_WITHIN_MS)
    },
  }
}
