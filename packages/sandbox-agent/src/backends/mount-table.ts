import { existsSync, lstatSync, readdirSync, readlinkSync, realpathSync } from 'node:fs'
import { homedir } from 'node:os'
import { dirname, join, relative } from 'node:path'
import { InputError } from '@coppice/actor-core'
import { IDENTITY_FILE } from '../guest/protocol.js'
import type { HostFolder } from '../host/host-folder.js'
import { SYSTEM_PATH } from '../host/tools.js'
import { type BoxPaths, WRITABLE } from './backend.js'
import { initCommand } from './init-command.js'
import { type Bind, RUNTIME_INSIDE, type RuntimeFiles } from './runtime-files.js'

const LINK_INSIDE = '/run/coppice'
const HOST_TOOLS = ['usr', 'bin', 'sbin', 'lib', 'lib32', 'lib64', 'libx32']
/** A box has its own, whatever its system is. */
const NOT_FROM_ROOT = ['proc', 'sys', 'dev', 'run', 'tmp', 'home', 'workspace', '.coppice']
/** Beneath /usr, but more likely to hold settings and apps than tools. */
const HIDDEN = ['/usr/etc', '/usr/local/etc', '/usr/src', '/usr/local/src', '/usr/local/var']

/** All that an isolated box sees. runc and bubblewrap give exactly this. */
export interface MountTable {
  /** In the order of mounting. */
  binds: Bind[]
  links: { path: string; to: string }[]
  argv: string[]
  cwd: string
  env: Record<string, string>
}

function systemOf(root: string, names: string[]): Pick<MountTable, 'binds' | 'links'> {
  const isLink = (name: string) => lstatSync(join(root, name)).isSymbolicLink()
  return {
    binds: names.filter((name) => !isLink(name)).map((name) => ({ source: join(root, name), target: `/${name}` })),
    links: names.filter(isLink).map((name) => ({ path: `/${name}`, to: readlinkSync(join(root, name)) })),
  }
}

function hostTools(runtime: RuntimeFiles): Pick<MountTable, 'binds' | 'links'> {
  const { binds, links } = systemOf(
    '/',
    HOST_TOOLS.filter((name) => existsSync(`/${name}`)),
  )
  const home = [homedir()].filter((path) => /^\/usr\/[^/]+\/./.test(path))
  const hidden = [...HIDDEN, ...home]
    .filter((path) => lstatSync(path, { throwIfNoEntry: false })?.isDirectory() && readdirSync(path).length > 0)
    .filter((path, _, all) => !all.some((other) => path.startsWith(`${other}/`)))
  const masks = hidden.map((target) => ({ source: runtime.empty, target }))
  return { binds: [...binds, ...masks, { source: runtime.etc, target: '/etc' }], links }
}

/** Covers the folder that holds every box, if one of these mounts would show it. */
function withoutBoxes(binds: Bind[], host: HostFolder, runtime: RuntimeFiles): Bind[] {
  const boxes = dirname(host.path)
  const masks = binds
    .filter(({ source }) => `${boxes}/`.startsWith(`${source}/`))
    .map(({ source, target }) => ({ source: runtime.empty, target: join(target, relative(source, boxes)) }))
  const isHidden = ({ target }: Bind) =>
    binds.some((bind) => bind.source === runtime.empty && `${target}/`.startsWith(`${bind.target}/`))
  return [...binds, ...masks.filter((mask) => !isHidden(mask))]
}

export function checkTarget(path: string): string {
  const own = [...Object.values(WRITABLE), LINK_INSIDE, RUNTIME_INSIDE, '/proc']
  if (path !== '/' && !own.some((each) => `${each}/`.startsWith(`${path}/`))) return path
  throw new InputError('INVALID_OPTION', `"readOnly" cannot include ${path}: it would hide folders that the box needs.`)
}

export async function mountTableOf(
  host: HostFolder,
  runtime: RuntimeFiles,
  { id, config, files, link }: BoxPaths,
): Promise<MountTable> {
  const { root, readOnly = [], network } = config
  const system = root
    ? systemOf(
        realpathSync(root),
        readdirSync(root).filter((name) => !NOT_FROM_ROOT.includes(name)),
      )
    : hostTools(runtime)
  const node = root ? await runtime.portableNode() : { argv: [`${RUNTIME_INSIDE}/bin/node`], binds: [] }
  const resolver = '/etc/resolv.conf'
  const needsResolver = network && existsSync(resolver) && (!root || existsSync(join(root, resolver)))
  const given = [...(needsResolver ? [resolver] : []), ...readOnly.toSorted()].map((path) => ({
    source: realpathSync(path),
    target: checkTarget(path),
  }))
  return {
    links: system.links,
    binds: [
      ...withoutBoxes(system.binds, host, runtime),
      ...runtime.binds,
      ...node.binds,
      { source: link, target: LINK_INSIDE },
      ...Object.entries(WRITABLE).map(([name, target]) => ({ source: join(files, name), target, writable: true })),
      ...withoutBoxes(given, host, runtime),
    ],
    // Node reaps only its own children. The shell that waits for it reaps every orphan.
    argv: ['/bin/sh', '-c', '"$@"; exit', 'init', ...initCommand(node.argv, `${RUNTIME_INSIDE}/guest`, id)],
    cwd: LINK_INSIDE,
    env: {
      PATH: root ? SYSTEM_PATH : `${RUNTIME_INSIDE}/bin:${SYSTEM_PATH}`,
      LANG: 'C.UTF-8',
      HOME: WRITABLE.home,
      // As user 0, tar would try to give files their owners, and fail.
      TAR_OPTIONS: '--no-same-owner',
      UV_USE_IO_URING: '0',
      COPPICE_WORKSPACE: WRITABLE.workspace,
      COPPICE_IDENTITY_FILE: `${LINK_INSIDE}/${IDENTITY_FILE}`,
    },
  }
}
