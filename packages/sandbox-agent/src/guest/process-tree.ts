import { closeSync, openSync, readdirSync, readFileSync, readSync } from 'node:fs'
import { setTimeout as delay } from 'node:timers/promises'
import { failure } from './protocol.js'

const KILL_WITHIN_MS = 10_000
const LOOK_EVERY_MS = 5

/**
 * A process and all that it started: those that have its mark in their environment, those in its groups, and the
 * descendants of either. So a daemon that has left its group is still found. Without /proc, only the groups are.
 */
export interface ProcessTree {
  mark: string
  groups?: readonly number[]
}

/** From the kernel, since forks share the state of any generator in memory. */
export function newId(): string {
  const [fd, bytes] = [openSync('/dev/urandom', 'r'), Buffer.alloc(6)]
  readSync(fd, bytes)
  closeSync(fd)
  return bytes.toString('hex')
}

/** The mark is in the variable's name, so that trees can nest. */
export const markedAs = (mark: string) => ({ [`COPPICE_MARK_${mark}`]: '1' })

function readProc(pid: string | number, file: string): string {
  try {
    return readFileSync(`/proc/${pid}/${file}`, 'latin1')
  } catch {
    return ''
  }
}

function statOf(pid: string | number): { parent: number; group: number } | undefined {
  const stat = readProc(pid, 'stat')
  const [state, parent, group] = stat.slice(stat.lastIndexOf(')') + 2).split(' ')
  return stat && state !== 'Z' && state !== 'X' ? { parent: Number(parent), group: Number(group) } : undefined
}

/** Linux only. A zombie is not running. */
export const isRunning = (pid: number) => statOf(pid) !== undefined

export const hasMark = (pid: number, mark: string) => readProc(pid, 'environ').includes(`COPPICE_MARK_${mark}=`)

/** Whether there was such a process, or such a group if `pid` is negative. */
export function trySignal(pid: number, signal: NodeJS.Signals | 0): boolean {
  try {
    return process.kill(pid, signal)
  } catch {
    return false
  }
}

function membersOf({ mark, groups = [] }: ProcessTree): number[] {
  if (process.platform !== 'linux') return []
  const members = new Set<number>()
  const children = new Map<number, number[]>()
  for (const name of readdirSync('/proc')) {
    const pid = Number(name)
    const stat = pid > 0 && pid !== process.pid ? statOf(pid) : undefined
    if (!stat) continue
    if (!children.get(stat.parent)?.push(pid)) children.set(stat.parent, [pid])
    if (groups.includes(stat.group) || hasMark(pid, mark)) members.add(pid)
  }
  // A Set visits what is added to it on the way.
  for (const pid of members) for (const child of children.get(pid) ?? []) members.add(child)
  return [...members]
}

/** Stops every member, those that are being forked meanwhile included, and gives their ids. */
export function stopTree(tree: ProcessTree): number[] {
  const stopped = new Set<number>()
  for (let before = -1; stopped.size > before; ) {
    before = stopped.size
    for (const pid of membersOf(tree)) if (trySignal(pid, 'SIGSTOP')) stopped.add(pid)
  }
  return [...stopped]
}

/** The kernel tells only a parent of an exit, so this looks again and again. False if `withinMs` ran out. */
export async function until(isSo: () => boolean, withinMs: number): Promise<boolean> {
  for (const deadline = performance.now() + withinMs; !isSo(); await delay(LOOK_EVERY_MS)) {
    if (performance.now() > deadline) return false
  }
  return true
}

/** Resolves when every member is dead. They are stopped first: a child whose parent died might not be found again. */
export async function killTree(tree: ProcessTree): Promise<void> {
  const doomed = stopTree(tree)
  for (const pid of [...doomed, ...(tree.groups ?? []).map((group) => -group)]) trySignal(pid, 'SIGKILL')
  if (await until(() => !doomed.some(isRunning), KILL_WITHIN_MS)) return
  throw failure('TEARDOWN_FAILED', `Process ${doomed.find(isRunning)} was killed, and has not ended.`)
}
