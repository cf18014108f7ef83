import { accessSync, constants, statSync } from 'node:fs'
import { delimiter, isAbsolute, join } from 'node:path'

/** Debian puts `nats-server` and `runc` in /usr/sbin, which is not on most users' PATH. */
const ALSO_SEARCHED = ['/usr/local/sbin', '/usr/sbin']

function isProgram(path: string): boolean {
  try {
    accessSync(path, constants.X_OK)
    return statSync(path).isFile()
  } catch {
    return false
  }
}

export function findProgram(name: string): string | undefined {
  const folders = [...(process.env.PATH ?? '').split(delimiter).filter(isAbsolute), ...ALSO_SEARCHED]
  return (isAbsolute(name) ? [name] : folders.map((folder) => join(folder, name))).find(isProgram)
}
