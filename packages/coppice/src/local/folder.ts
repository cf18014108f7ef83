// Which folder holds the local cluster that a command uses.
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { dirname, join, resolve } from 'node:path'

const NAME = '.coppice'

let chosen: string | undefined

/** The current folder's, unless the command has chosen another. */
export const localFolder = () => chosen ?? resolve(NAME)

export function topOfRepository(): string | undefined {
  for (let folder = process.cwd(); ; folder = dirname(folder)) {
    if (existsSync(join(folder, '.git'))) return folder
    if (folder === dirname(folder)) return undefined
  }
}

const folderAtTop = () => resolve(topOfRepository() ?? '.', NAME)
const pointerTo = (id: string) => join(folderAtTop(), 'runs', `${id}.elsewhere`)

function pointedAt(id: string | undefined): string | undefined {
  const folder = id && existsSync(pointerTo(id)) ? readFileSync(pointerTo(id), 'utf8') : undefined
  return folder && existsSync(join(folder, 'runs', `${id}.command`)) ? folder : undefined
}

/** A plan is about a whole repository, so its cluster is at the top. A subfolder that already has a cluster keeps it. */
export function usePlanFolder(id?: string): void {
  useFolderOfRun(id)
  if (!existsSync(localFolder())) chosen = folderAtTop()
}

/** For a command that looks at runs or steers one: the cluster that has the run, or else the nearest that exists. */
export function useFolderOfRun(id?: string): void {
  const nearest = [resolve(NAME), folderAtTop()].filter((folder) => existsSync(folder))
  const having = nearest.find((folder) => existsSync(join(folder, 'runs', `${id}.command`)))
  chosen = having ?? pointedAt(id) ?? nearest[0]
}

/** Lets a plan that runs in a subfolder's own cluster be found by its id from the top. */
export function leavePointerAtTop(id: string): void {
  if (localFolder() === folderAtTop()) return
  mkdirSync(dirname(pointerTo(id)), { recursive: true, mode: 0o700 })
  writeFileSync(join(folderAtTop(), '.gitignore'), '*\n')
  writeFileSync(pointerTo(id), localFolder())
}
