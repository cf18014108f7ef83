import type { Box } from '@coppice/sandbox-agent'
import { collect } from '../boxes/collect.js'
import type { PlanResources } from '../boxes/prepared-checkout.js'
import { SUBMODULE_MODE } from '../git/git.js'
import type { Revision } from '../records.js'
import { isLockfile } from '../tools/package-managers.js'
import { allowedBy, type Permissions } from './review.js'

/**
 * Brings a box's files into the store, as a tree. A commit that an agent made in a submodule is gone with its box, so no
 * commit of the plan's may point at one.
 */
export async function readTree(
  box: Box,
  { store }: PlanResources,
  base: Revision,
  permissions: Permissions,
  { signal, isAtWork }: { signal?: AbortSignal; isAtWork?: boolean },
) {
  const { tree, pack } = await collect(box, base.commit, signal, isAtWork)
  await store.admit(pack)
  const all = await store.changes(base.commit, tree)
  const moved = all.filter(({ mode }) => mode === SUBMODULE_MODE)
  // A repository that keeps no lockfile gets one as soon as its tests are run.
  const byProducts = all.filter(
    ({ path, kind }) => kind === 'added' && isLockfile(path) && !allowedBy(permissions).has(path),
  )
  const dropped = [...moved, ...byProducts]
  const restored = dropped.map(({ before }) => before)
  return {
    tree: dropped.length > 0 ? await store.withEntries(tree, restored) : tree,
    changes: all.filter((change) => !dropped.includes(change)),
    movedSubmodules: moved.map(({ path }) => path),
  }
}
