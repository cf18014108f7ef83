// While `coppice dev` serves an app, `coppice run` must start no workers for it: they would keep the old code.
import { readFileSync, realpathSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { localFolder } from '@coppice/coppice/internal'

const markFile = () => join(localFolder(), 'dev.json')

/** Returns a function that removes the mark. */
export function markServedByDev(app: string): () => void {
  writeFileSync(markFile(), JSON.stringify({ app: realpathSync(app), pid: process.pid }))
  return () => rmSync(markFile(), { force: true })
}

export function isServedByDev(app: string): boolean {
  try {
    const mark = JSON.parse(readFileSync(markFile(), 'utf8'))
    return mark.app === realpathSync(app) && process.kill(mark.pid, 0)
  } catch {
    return false
  }
}
