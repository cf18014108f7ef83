import { equal } from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { interleave, type Row, timed, under } from './measure.js'
import { BIN } from './stage.js'

const CHAIN = 10

/** Each node depends on the one before it, and on one further back. */
const planOf = (size: number) => ({
  version: 1,
  nodes: Array.from({ length: size }, (_, n) => ({
    id: `n${n}`,
    deliverable: `Part ${n} is built.`,
    depends_on: [...new Set([n - 1, n >> 1])].filter((m) => m >= 0 && m < n).map((m) => `n${m}`),
    touches: [`n${n}.txt`],
    done_when: [`test -f n${n}.txt`],
  })),
})

export async function runPlans(): Promise<Row[]> {
  const cwd = mkdtempSync(join(tmpdir(), 'coppice-bench-'))
  const env = { PATH: process.env.PATH, HOME: cwd }
  const run = (program: string, ...args: string[]) =>
    execFileSync(program, args, { cwd, env, encoding: 'utf8', stdio: 'pipe' })
  try {
    for (let n = 0; n < 2_000; n++) {
      mkdirSync(join(cwd, `src/${n % 100}`), { recursive: true })
      writeFileSync(join(cwd, `src/${n % 100}/${n}.txt`), `line of file ${n}\n`.repeat(200))
    }
    run('git', 'init', '--quiet')
    run('git', 'add', 'src')
    run('git', '-c', 'user.name=bench', '-c', 'user.email=bench@localhost', 'commit', '--quiet', '--message=start')
    writeFileSync(join(cwd, 'large.json'), JSON.stringify(planOf(10_000), null, 2))
    writeFileSync(join(cwd, 'chain.json'), JSON.stringify(planOf(CHAIN)))

    const { check, node } = await interleave({
      check: () => timed(async () => run(process.execPath, BIN, 'check', 'large.json')),
      async node() {
        const { runId, out } = JSON.parse(
          run(process.execPath, BIN, 'run', 'chain.json', '--json', '--agent-cmd', ': >$COPPICE_NODE_ID.txt'),
        )
        equal(out.outcome, 'clean')
        const lines = readFileSync(join(cwd, '.kahn/archive/runs', runId, 'transitions.jsonl'), 'utf8')
          .trimEnd()
          .split('\n')
          .map((line) => JSON.parse(line))
        const [first, last] = [lines.find(({ to }) => to === 'running'), lines.at(-1)]
        const inGates = lines
          .flatMap(({ done_when_results = [] }) => done_when_results)
          .reduce((sum, gate) => sum + gate.duration_s * 1_000, 0)
        return (Date.parse(last.ts) - Date.parse(first.ts) - inGates) / CHAIN
      },
    })
    return [
      under(2_000, 'ms', '`coppice check` of a 10,000-node plan, from start to exit', check),
      under(500, 'ms', 'one node of a plan on a 2,000-file repository, beyond its gate and agent', node),
    ]
  } finally {
    rmSync(cwd, { recursive: true })
  }
}
