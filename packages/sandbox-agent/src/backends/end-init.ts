import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { hasMark, killTree, trySignal, until } from '../guest/process-tree.js'

export const PID_FILE = 'child.pid'

const LEAVE_WITHIN_MS = 1_000

/** An init whose link is cut kills the process groups that only it knows of, and leaves. It gets a moment to. */
export async function endInit(id: string, path: string): Promise<void> {
  let pid: number
  try {
    pid = Number(readFileSync(join(path, PID_FILE), 'utf8'))
  } catch {
    return
  }
  if (hasMark(pid, id)) trySignal(pid, 'SIGTERM') && trySignal(pid, 'SIGCONT')
  await until(() => !hasMark(pid, id), LEAVE_WITHIN_MS)
  await killTree({ mark: id })
}
