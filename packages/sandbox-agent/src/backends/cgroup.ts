// A box's cgroup is named after it, so it can be found and ended with nothing else to go by. Both versions are handled.
import { existsSync, readdirSync, readFileSync, rmdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { hasCode, InfraError } from '@coppice/actor-core'
import { trySignal, until } from '../guest/process-tree.js'

const ROOT = '/sys/fs/cgroup'
const EMPTY_WITHIN_MS = 10_000

export const cgroupOf = (boxId: string) => `/coppice-${boxId}`

function foldersOf(boxId: string): string[] {
  if (!existsSync(ROOT)) return []
  const hierarchies = readdirSync(ROOT, { withFileTypes: true }).filter((entry) => entry.isDirectory())
  return [ROOT, ...hierarchies.map(({ name }) => join(ROOT, name))]
    .map((hierarchy) => join(hierarchy, cgroupOf(boxId)))
    .filter((folder) => existsSync(folder))
}

/** Not `runc resume`, which refuses a box that a failed CRIU has half thawed. */
export function thawCgroup(boxId: string): void {
  for (const folder of foldersOf(boxId)) {
    for (const [file, thawed] of Object.entries({ 'freezer.state': 'THAWED', 'cgroup.freeze': '0' })) {
      if (existsSync(join(folder, file))) writeFileSync(join(folder, file), thawed)
    }
  }
}

/** Whether the cgroup is gone. The kernel lets it go only when it is empty. */
function tryToRemove(boxId: string): boolean {
  try {
    const folders = foldersOf(boxId)
    const members = folders.flatMap((folder) => readFileSync(join(folder, 'cgroup.procs'), 'utf8').split('\n'))
    for (const pid of new Set(members.map(Number))) if (pid > 0) trySignal(pid, 'SIGKILL')
    thawCgroup(boxId)
    for (const folder of folders) rmdirSync(folder)
    return true
  } catch (error) {
    if (hasCode(error, 'EBUSY', 'ENOENT', 'ENODEV')) return false
    throw error
  }
}

/** Kills all that is in a box's cgroup, and removes it. */
export async function removeCgroup(boxId: string): Promise<void> {
  if (await until(() => tryToRemove(boxId), EMPTY_WITHIN_MS)) return
  throw new InfraError('TEARDOWN_FAILED', `The processes of box ${boxId} were killed, and have not ended.`)
}
