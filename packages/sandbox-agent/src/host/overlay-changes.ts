// An overlay keeps whatever has been written to it in its upper layer. So its changes can be listed without a look at the rest.
import { closeSync, constants, lstatSync, opendirSync, openSync } from 'node:fs'
import { join } from 'node:path'
import type { FileChange } from '../box/service.js'

/** The listing blocks its host, so it ends here. */
const MAX_ENTRIES = 3_000
const FOLDER_ONLY = constants.O_RDONLY | constants.O_DIRECTORY | constants.O_NOFOLLOW

export interface Overlay {
  lower: string
  upper: string
  merged: string
}

const statOf = (...path: string[]) => lstatSync(join(...path), { bigint: true, throwIfNoEntry: false })

function stampOfFile(place: string): string {
  const stat = lstatSync(place, { bigint: true })
  // That is how an overlay marks a deletion. All its marks share one inode, whose time says nothing.
  return stat.isCharacterDevice() ? 'deleted' : `${stat.size} ${stat.ctimeNs}`
}

/** Gives nothing if there are too many changes, or they cannot be listed. */
export function changesIn({ lower, upper, merged }: Overlay): FileChange[] | undefined {
  const changes: FileChange[] = []
  let entries = 0

  // The box runs meanwhile, and could put a link to a folder of the host's in the place of one of its own. So each folder is
  // opened through its parent's descriptor, and only its own names are listed.
  function visit(place: string, folder: string, isInherited: boolean): void {
    const descriptor = openSync(place, FOLDER_ONLY)
    try {
      const opened = `/proc/self/fd/${descriptor}`
      for (const { name, isFolder } of list(opened)) {
        const path = join(folder, name)
        if (isFolder) visitFolder(join(opened, name), path, isInherited)
        else changes.push({ path, stamp: stampOfFile(join(opened, name)) })
      }
    } finally {
      closeSync(descriptor)
    }
  }

  /** A folder that was made again, or moved here, has another inode than the lower layer's. */
  function visitFolder(place: string, path: string, isParentInherited: boolean): void {
    const [was, inode] = [isParentInherited ? statOf(lower, path) : undefined, statOf(merged, path)?.ino]
    const isInherited = was?.isDirectory() === true && was.ino === inode
    if (!isInherited) changes.push({ path, stamp: `folder ${inode}` })
    visit(place, path, isInherited)
  }

  function* list(place: string) {
    const folder = opendirSync(place)
    try {
      for (let entry = folder.readSync(); entry; entry = folder.readSync()) {
        if (++entries > MAX_ENTRIES) throw new RangeError('There are too many changes.')
        if (entry.name.includes('\ufffd')) throw new RangeError('A name is not UTF-8.')
        yield { name: entry.name, isFolder: entry.isDirectory() }
      }
    } finally {
      folder.closeSync()
    }
  }

  try {
    visit(upper, '', true)
    return changes.sort((a, b) => (a.path < b.path ? -1 : 1))
  } catch {
    return undefined
  }
}
