// The first release, built from this repository's history, for the benchmarks that compare with it.
import { execFileSync } from 'node:child_process'
import { existsSync, mkdirSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { median, type Row, spread } from './measure.js'

const RELEASE = '12bfa64'

const root = fileURLToPath(new URL('..', import.meta.url))
const folder = join(root, 'bench/releases', RELEASE)

/** The path of its command. It is built when it is first needed. */
export function releasedBin(): string {
  const bin = join(folder, 'dist/cli/bin.js')
  if (existsSync(bin)) return bin
  rmSync(folder, { recursive: true, force: true })
  mkdirSync(folder, { recursive: true })
  const input = execFileSync('git', ['archive', RELEASE], { cwd: root, maxBuffer: 2 ** 30 })
  execFileSync('tar', ['-x'], { cwd: folder, input })
  execFileSync('sh', ['scripts/bootstrap.sh'], { cwd: folder, stdio: ['ignore', 'ignore', 'inherit'] })
  return bin
}

/** A row whose median time must be at most `limit` times the release's. */
export function besideRelease(work: string, limit: number, times: { ours: number[]; released: number[] }): Row {
  const ratio = median(times.ours) / median(times.released)
  const result = `${ratio.toFixed(2)} times release ${RELEASE}: ${spread(times.ours)} against ${spread(times.released)} ms`
  return { work, result, target: `at most ${limit} times`, met: ratio <= limit }
}
