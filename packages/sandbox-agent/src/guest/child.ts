import { type ChildProcess, spawn } from 'node:child_process'
import { once } from 'node:events'
import { statSync, writeFileSync } from 'node:fs'
import { constants } from 'node:os'
import { resolve } from 'node:path'
import { killTree, markedAs, newId, trySignal } from './process-tree.js'
import { failure, type Program } from './protocol.js'

/** Process groups that may have members. The id of an empty one could be given to a stranger, so it is forgotten. */
const groups = new Set<number>()

export function liveGroups(): number[] {
  for (const group of groups) if (!trySignal(-group, 0)) groups.delete(group)
  return [...groups]
}
setInterval(liveGroups, 1_000).unref()

export const inWorkspace = (path: string) => resolve(process.env.COPPICE_WORKSPACE as string, path)

export interface Child {
  process: ChildProcess
  /** As a shell gives it: 128 and the number of the signal, if it was killed by one. */
  exitCode: Promise<number>
  kill(): Promise<void>
}

/** When memory runs out, the kernel should pick anything but the init. */
function offerToOomKiller(pid: number): void {
  try {
    writeFileSync(`/proc/${pid}/oom_score_adj`, '1000')
  } catch {
    // It has ended already, or this is not Linux.
  }
}

/** Starts a program as a child of the init, which is the one process tree that CRIU saves. */
export async function startChild({ argv, env, cwd = '.' }: Program, stdio: (number | 'pipe')[]): Promise<Child> {
  const [command = '', ...args] = argv
  const mark = newId()
  if (!statSync(inWorkspace(cwd), { throwIfNoEntry: false })?.isDirectory()) {
    throw failure('INVALID_OPTION', `Cannot run ${command} in ${cwd}: the box has no such folder.`)
  }
  const child = spawn(command, args, {
    cwd: inWorkspace(cwd),
    env: { ...process.env, PWD: inWorkspace(cwd), ...env, ...markedAs(mark) },
    detached: true,
    stdio,
  })
  const { pid } = child
  if (pid === undefined) throw (await once(child, 'error'))[0]
  groups.add(pid)
  offerToOomKiller(pid)
  const exitCode = new Promise<number>((done) =>
    child.once('exit', (status, signal) => done(status ?? 128 + constants.signals[signal as NodeJS.Signals])),
  )
  const kill = () => killTree({ mark, groups: liveGroups().filter((group) => group === pid) })
  return { process: child, exitCode, kill }
}
