// An overlay keeps whatever has been written to it in its upper layer. So its changes can be listed without a look at the rest.
import { closeSync, constants, lstatSync, opendirSync, openSync } from 'node:fs'
import { join } from 'node:path'

/** The listing blocks its host, so it ends here. */
const MAX_ENTRIES = 10_000
const FOLDER_ONLY = constants.O_RDONLY | constants.O_DIRECTORY | constants.O_NOFOLLOW

export interface Overlay {
  lower: string
  upper: string
  merged: string
}

/** Whether a folder is still the lower layer's. One that was made again, or moved here, has another inode. */
function isInherited({ lower, merged }: Overlay, path: string): boolean {
  const [was, is] = [lower, merged].map((layer) =>
    lstatSync(join(layer, path), { bigint: true, throwIfNoEntry: false }),
  )
  return was?.isDirectory() === true && was.ino === is?.ino
}

/**
 * The paths that have been written, made or deleted. A folder stands for all that is in it. Gives nothing if there are too
 * many, or they cannot be listed.
 */
export function changesIn(overlay: Overlay): string[] | undefined {
  const changes: string[] = []
  let entries = 0

  // The box runs meanwhile, and could put a link to a folder of the host's in the place of one of its own. So each folder is
  // opened through its parent's descriptor, and no link is followed.
  function visit(place: string, folder: string): void {
    const descriptor = openSync(place, FOLDER_ONLY)
    try {
      const opened = `/proc/self/fd/${descriptor}`
      for (const { name, isFolder } of list(opened)) {
        const path = join(folder, name)
        if (isFolder && isInherited(overlay, path)) visit(join(opened, name), path)
        else changes.push(path)
      }
    } finally {
      closeSync(descriptor)
    }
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
    visit(overlay.upper, '')
    return changes.sort()
  } catch {
    return undefined
  }
}
