import { existsSync, mkdirSync, readdirSync, readFileSync } from 'node:fs'
import { dirname, join, relative } from 'node:path'
import type { Overlay } from './overlay-changes.js'
import type { Tools } from './tools.js'

const isLinux = process.platform === 'linux'
const COPY = ['cp', '-a', ...(isLinux ? ['--reflink=auto'] : [])]

/**
 * So that folders can be renamed, hard links stay linked, CRIU can save a watch on a file, and an unmount does not sync
 * the whole disk.
 */
const OVERLAY_OPTIONS = ['redirect_dir=on', 'index=on', 'nfs_export=on', 'volatile']

/** Copies what is in `from` into `to`, with owners and times; by reference, on a file system that can. */
export async function copyFolder(tools: Tools, from: string, to: string, signal?: AbortSignal): Promise<void> {
  mkdirSync(to, { recursive: true })
  await tools.run([...COPY, `${from}/.`, to], { signal })
}

/** The same, less the folder `except`, wherever in `from` that is. */
export async function copyExcept(
  tools: Tools,
  from: string,
  to: string,
  except: string,
  signal: AbortSignal,
): Promise<void> {
  if (from === except) return
  if (!except.startsWith(join(from, '/'))) return copyFolder(tools, from, to, signal)
  const [leadsThere = ''] = relative(from, except).split('/')
  mkdirSync(to, { recursive: true })
  for (const name of readdirSync(from).filter((each) => each !== leadsThere))
    await tools.run([...COPY, join(from, name), to], { signal })
  await copyExcept(tools, join(from, leadsThere), join(to, leadsThere), except, signal)
}

/** Makes `to` a copy-on-write view of `base`, if this host can. Both are beneath `root`. */
export async function overlayFolder(
  tools: Tools,
  root: string,
  base: string,
  to: string,
): Promise<Overlay | undefined> {
  if (!isLinux || process.getuid?.() !== 0) return undefined
  const [upper, work] = [join(dirname(to), 'upper'), join(dirname(to), 'work')]
  for (const folder of [upper, work, to]) mkdirSync(folder, { recursive: true })
  // Relative, since a comma or a colon in the root's path would be read as a separator.
  const layers = Object.entries({ lowerdir: base, upperdir: upper, workdir: work })
  const options = [...layers.map(([name, path]) => `${name}=${relative(root, path)}`), ...OVERLAY_OPTIONS]
  return tools.run(['mount', '-t', 'overlay', '-o', options.join(), 'coppice', to], { cwd: root }).then(
    () => ({ lower: base, upper, merged: to }),
    () => undefined,
  )
}

/** Innermost first. */
function mountsUnder(folder: string): string[] {
  if (!isLinux) return []
  const decode = (path = '') => path.replace(/\\([0-7]{3})/g, (_, octal) => String.fromCharCode(Number(`0o${octal}`)))
  return readFileSync('/proc/self/mountinfo', 'utf8')
    .split('\n')
    .map((line) => decode(line.split(' ')[4]))
    .filter((path) => path.startsWith(`${folder}/`))
    .reverse()
}

/** Unmounts whatever is mounted in the folder, and only then deletes it. */
export async function removeFolder(tools: Tools, folder: string): Promise<void> {
  if (!existsSync(folder)) return
  for (const path of mountsUnder(folder)) await tools.run(['umount', '--lazy', path])
  await tools.run(['rm', '-rf', folder]).catch(async () => {
    // A program can leave folders that their owner may not write.
    await tools.run(['chmod', '-R', 'u+rwX', folder])
    await tools.run(['rm', '-rf', folder])
  })
}
