import { equal } from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { oneByOne } from './app.js'
import { interleave, median, type Row, spread, timed, under } from './measure.js'
import { besideRelease, releasedBin } from './release.js'
import { BIN, outOf, replyOf, type Stage, startRoles } from './stage.js'

const CALLS = 500

export const medianCallMs = ({ client }: Stage) => outOf(client.start(oneByOne, CALLS, { budget: { tokens: 10 } }))

export async function oneAtATime(stage: Stage): Promise<Row[]> {
  const [caller] = await Promise.all([
    stage.peer('bullmq.mjs', 'caller'),
    stage.peer('bullmq.mjs', 'worker'),
    startRoles(stage),
  ])
  const { ours, theirs } = await interleave({ ours: () => medianCallMs(stage), theirs: () => replyOf(caller, CALLS) })
  const ratio = median(ours) / median(theirs)
  const result = `${ratio.toFixed(2)} times BullMQ's: ${spread(ours, 1)} against ${spread(theirs, 1)} ms`
  return [{ work: 'one leaf at a time, spawn to result, p50', result, target: 'at most 1.1 times', met: ratio <= 1.1 }]
}

const ONE_LEAF = `import { defineAgent, defineApp, defineExecutor } from 'coppice'
const leaf = defineExecutor({ name: 'leaf', execute: () => 'done' })
const root = defineAgent({ name: 'root', act: (_, scope) => scope.call(leaf, 0) })
export default defineApp({ root, actors: [leaf] })`

export async function startCold(): Promise<Row[]> {
  const home = mkdtempSync(join(tmpdir(), 'coppice-bench-'))
  const env = { PATH: process.env.PATH, HOME: home }
  const coppice = (...args: string[]) =>
    execFileSync(process.execPath, args, { cwd: home, env, encoding: 'utf8', stdio: 'pipe' })
  const run = (bin: string) => () => {
    rmSync(join(home, '.coppice'), { recursive: true, force: true })
    return timed(async () => equal(coppice(bin, 'run', 'app.ts'), 'done\n'))
  }
  try {
    writeFileSync(join(home, 'app.ts'), ONE_LEAF)
    const { help, ...times } = await interleave({
      ours: run(BIN),
      released: run(releasedBin()),
      help: () => timed(async () => coppice(BIN, '--help')),
    })
    return [
      besideRelease('a one-leaf app from cold, local cluster included', 0.75, times),
      under(200, 'ms', '`coppice --help`', help),
    ]
  } finally {
    rmSync(home, { recursive: true })
  }
}
