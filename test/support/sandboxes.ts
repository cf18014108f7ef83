import { existsSync, readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { openSandboxHost } from 'coppice'
import { expect, onTestFinished } from 'vitest'
import { checkout, tempFolder } from './processes'
import { collect } from './waiting'

export const NEEDS = { process: [], bubblewrap: ['bwrap'], runc: ['root', 'runc'], criu: ['root', 'runc', 'criu'] }

/** A box whose sessions are test/apps/oracle.mjs. */
export const ORACLE = {
  files: { 'oracle.mjs': readFileSync(join(checkout, 'test/apps/oracle.mjs'), 'utf8') },
  session: ['node', 'oracle.mjs'],
}

/** What the oracle makes of some JavaScript. */
export async function consult(box, code, sessionId = 's', options = {}) {
  return (await collect<{ output? }>(box.streamPrompt(code, { sessionId, ...options }))).at(-1).output
}

export async function sh(box, script, options = {}) {
  const { exitCode, stdout, stderr } = await box.exec(['sh', '-c', script], options)
  if (exitCode !== 0) throw new Error(`${script} ended with ${exitCode}: ${stderr}`)
  return stdout
}

const read = (path) => {
  try {
    return readFileSync(path, 'utf8')
  } catch {
    return ''
  }
}
const list = (path) => (existsSync(path) ? readdirSync(path) : [])

/** The ids of the live processes that have `word` in their command line, their cgroup or their environment. */
export function processesWith(word) {
  return readdirSync('/proc')
    .filter((pid) => /^\d+$/.test(pid) && !/\) Z /.test(read(`/proc/${pid}/stat`)))
    .filter((pid) => ['cmdline', 'cgroup', 'environ'].some((file) => read(`/proc/${pid}/${file}`).includes(word)))
    .map(Number)
}

export const stored = (dir, kind) => list(dir).flatMap((host) => list(join(dir, host, kind)))

/** All that is left in a host's `dir`, and of the boxes with these ids, as the kernel and the disk tell it. */
export function tracesOf(dir, boxIds) {
  const cgroups = ['', ...list('/sys/fs/cgroup')].map((hierarchy) => join('/sys/fs/cgroup', hierarchy))
  return [
    ...boxIds.flatMap((id) => processesWith(id).map((pid) => `process ${pid} ${read(`/proc/${pid}/cmdline`)}`)),
    ...boxIds.flatMap((id) => cgroups.map((path) => join(path, `coppice-${id}`)).filter(existsSync)),
    ...read('/proc/self/mountinfo')
      .split('\n')
      .filter((line) => line.includes(dir)),
    ...stored(dir, 'boxes').map((id) => `box ${id}`),
    ...stored(dir, 'checkpoints').map((id) => `checkpoint ${id}`),
  ]
}

/** A host in a folder of its own. When the test ends it is closed, and must leave nothing. */
export async function openHost(backend, dir = tempFolder()) {
  const host = await openSandboxHost({ dir, backend })
  onTestFinished(async () => {
    const boxIds = stored(dir, 'boxes')
    await host.close()
    expect(tracesOf(dir, [host.id, ...boxIds])).toEqual([])
    expect(list(dir)).toEqual([])
  })
  return Object.assign(host, { dir })
}
