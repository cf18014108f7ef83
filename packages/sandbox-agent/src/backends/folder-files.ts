import { mkdirSync, realpathSync, renameSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { copyExcept, copyFolder, overlayFolder } from '../host/files.js'
import type { HostFolder } from '../host/host-folder.js'
import { changesIn, type Overlay } from '../host/overlay-changes.js'
import { type BoxFiles, type BoxPaths, WRITABLE } from './backend.js'

/** Keeps the files of boxes and checkpoints in folders of their host. */
export function folderFiles({ path: root, tools }: HostFolder): BoxFiles {
  const overlays = new WeakMap<BoxPaths, Overlay>()
  return {
    async create({ files, config: { copy } }, signal) {
      for (const name of Object.keys(WRITABLE)) mkdirSync(join(files, name), { recursive: true })
      if (!copy) return
      await copyExcept(tools, realpathSync(copy), join(files, 'workspace'), dirname(root), signal)
      // Root's copy keeps its owners, and a box has no right to others' files.
      if (process.getuid?.() === 0) await tools.run(['chown', '-hR', '0:0', files], { signal })
    },
    async createFrom(paths, { parts }, signal) {
      const overlay = await overlayFolder(tools, root, parts.files, paths.files)
      if (overlay) overlays.set(paths, overlay)
      else await copyFolder(tools, parts.files, paths.files, signal)
      return overlay ? 'shared' : 'copied'
    },
    async save(paths, { path, parts }, signal, mayMove) {
      if (!mayMove || overlays.has(paths)) return copyFolder(tools, paths.files, parts.files, signal)
      mkdirSync(path, { recursive: true })
      renameSync(paths.files, parts.files)
    },
    changes(paths) {
      const overlay = overlays.get(paths)
      return overlay && changesIn(overlay)
    },
    async export() {},
  }
}
