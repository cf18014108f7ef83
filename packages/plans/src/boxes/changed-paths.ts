// Where to look for what has changed in a box, so that the time goes with the change and not with the repository.
import { dirname } from 'node:path'
import { type Box, type FileChange, fileChangesOf } from '@coppice/sandbox-agent'

/** git compares every file that it tracks with every path that it is given. */
const MAX_PATHS = 64

const startCommits = new WeakMap<Box, string>()

/** Only for a box whose files started as a commit's. A fork of another box starts with that one's changes. */
export const trackChanges = (box: Box, commit: string) => void startCommits.set(box, commit)

/** Wherever the box has changed nothing, its files are this commit's. */
export const startCommitOf = (box: Box) => startCommits.get(box)

/** Nothing if the box's host cannot tell. */
export const knownChanges = (box: Box): FileChange[] | undefined =>
  startCommits.has(box) ? fileChangesOf(box) : undefined

/** Puts folders in the place of the deepest paths, until there are few. */
export function fewPathsAbove(paths: string[]): string[] {
  const depthOf = (path: string) => path.split('/').length
  let few = paths
  for (let depth = Math.max(...paths.map(depthOf)); few.length > MAX_PATHS; depth--)
    few = [...new Set(few.map((path) => (depthOf(path) === depth ? dirname(path) : path)))]
  return few
}

/**
 * Paths in the workspace and the home folder, beneath which all their changes lie. Each starts with `./`, or is `.` for the whole
 * folder. Gives nothing if the box's host cannot tell.
 */
export function changedPaths(box: Box) {
  const paths = knownChanges(box)?.map(({ path }) => path)
  if (!paths) return undefined
  const within = (folder: string) =>
    paths.filter((path) => `${path}/`.startsWith(`${folder}/`)).map((path) => `.${path.slice(folder.length)}`)
  return { workspace: within('workspace'), home: within('home') }
}
