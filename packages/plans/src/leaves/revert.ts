import { defineExecutor } from '@coppice/supervisor'
import { withWorkspaceCache } from '../boxes/workspace-cache.js'
import type { CommitInfo } from '../git/store.js'
import type { BoxSettings, Revision } from '../records.js'

export interface RevertTask {
  site: BoxSettings
  head: Revision
  /** The newest first. */
  merges: { before: Revision; after: Revision }[]
  caption: CommitInfo
}

/** One commit on the head that undoes these merges; or nothing, if that conflicts with later work. */
export const revert = defineExecutor({
  name: 'coppice:plan-revert',
  execute: ({ site, head, merges, caption }: RevertTask, ctx) =>
    withWorkspaceCache(site, ctx, async ({ store }): Promise<Revision | undefined> => {
      const { blobs } = ctx
      let result = head
      await store.fetch(blobs, head)
      for (const { before, after } of merges) {
        const undoing = await store.commit(blobs, `${before.commit}^{tree}`, after, caption)
        const { tree, conflicts } = await store.merge(blobs, result, undoing)
        if (conflicts.length > 0) return undefined
        result = await store.commit(blobs, tree, head, caption)
      }
      return result
    }),
})
