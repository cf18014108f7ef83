import { equal } from 'node:assert/strict'
import { execFile, execFileSync } from 'node:child_process'
import { existsSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as delay } from 'node:timers/promises'
import { promisify } from 'node:util'
import { interleave, median, type Row, spread, timed, under } from './measure.js'
import { besideRelease, releasedBin } from './release.js'
import { BIN } from './stage.js'

const CHAIN = 10
const ONE_FILE = ': >$COPPICE_NODE_ID.txt'
const MANY_FILES = `${ONE_FILE}; for file in $(seq 200); do echo $COPPICE_NODE_ID $file >src/0/new-$file.txt; done`
const DEPENDENCIES_MB = 200
const AGENTS_AT_ONCE = 8

/** Each node depends on the one before it, and on one further back. */
const planOf = (size: number) => ({
  version: 1,
  nodes: Array.from({ length: size }, (_, n) => ({
    id: `n${n}`,
    deliverable: `Part ${n} is built.`,
    depends_on: [...new Set([n - 1, n >> 1])].filter((m) => m >= 0 && m < n).map((m) => `n${m}`),
    touches: [`n${n}.txt`, 'src/0/**'],
    done_when: [`test -f n${n}.txt`],
  })),
})

/** A git repository with so many files, twenty to a folder, and the ways to run `coppice` in it. */
function makeRepository(cwd: string, files: number) {
  const boxes = `${cwd}-boxes`
  const options = { cwd, env: { PATH: process.env.PATH, HOME: cwd, COPPICE_SANDBOX_DIR: boxes } }
  for (let n = 0; n < files; n++) {
    const folder = join(cwd, `src/${Math.floor(n / 20)}`)
    mkdirSync(folder, { recursive: true })
    writeFileSync(join(folder, `${n}.txt`), `line of file ${n}\n`.repeat(200))
  }
  const git = (...args: string[]) => execFileSync('git', ['-c', 'gc.auto=0', ...args], options)
  git('init', '--quiet')
  git('add', 'src')
  git('-c', 'user.name=bench', '-c', 'user.email=bench@localhost', 'commit', '--quiet', '--message=start')
  git('gc', '--quiet')

  const command = (bin: string, ...args: string[]) => promisify(execFile)(process.execPath, [bin, ...args], options)
  /** Gives the run's id. */
  async function run(bin: string, plan: object, ...flags: string[]): Promise<string> {
    writeFileSync(join(cwd, 'graph.json'), JSON.stringify(plan))
    const { runId, out } = JSON.parse((await command(bin, 'run', 'graph.json', '--json', ...flags)).stdout)
    equal(out.outcome, 'clean')
    return runId
  }
  return { cwd, boxes, command, run }
}

type Repository = ReturnType<typeof makeRepository>

/** From the start of a chain's first node to the end of the run, less the nodes' gates, for each node. */
async function timeNode({ cwd, run }: Repository, bin: string, agent = ONE_FILE): Promise<number> {
  const runId = await run(bin, planOf(CHAIN), '--agent-cmd', agent)
  const lines = readFileSync(join(cwd, '.kahn/archive/runs', runId, 'transitions.jsonl'), 'utf8')
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line))
  const [first, last] = [lines.find(({ to }) => to === 'running'), lines.at(-1)]
  const inGates = lines
    .flatMap(({ done_when_results = [] }) => done_when_results)
    .reduce((sum, gate) => sum + gate.duration_s * 1_000, 0)
  return (Date.parse(last.ts) - Date.parse(first.ts) - inGates) / CHAIN
}

async function timeNodes(small: Repository, large: Repository): Promise<Row[]> {
  const released = releasedBin()
  const ms = await interleave({
    small: () => timeNode(small, BIN),
    smallReleased: () => timeNode(small, released),
    large: () => timeNode(large, BIN),
    largeReleased: () => timeNode(large, released),
    largeChange: () => timeNode(small, BIN, MANY_FILES),
  })
  const ratioOf = (samples: number[]) => median(samples) / median(ms.small)
  const besideSmall = (samples: number[]) =>
    `${ratioOf(samples).toFixed(2)} times one file in 2,000: ${spread(samples)} against ${spread(ms.small)} ms`
  return [
    besideRelease("a plan's node that writes one file in 2,000, beyond its agent and gates", 1, {
      ours: ms.small,
      released: ms.smallReleased,
    }),
    besideRelease('the same in 20,000 files', 1, { ours: ms.large, released: ms.largeReleased }),
    {
      work: 'that node, as the repository grows tenfold',
      result: besideSmall(ms.large),
      target: 'the same, within half',
      met: ratioOf(ms.large) <= 1.5,
    },
    {
      work: 'that node, as its change grows to 200 files',
      result: besideSmall(ms.largeChange),
      target: 'none',
      met: true,
    },
  ]
}

/** The workspaces of all boxes that are there now. */
function workspacesIn(boxes: string): string[] {
  const within = (folder: string) => (existsSync(folder) ? readdirSync(folder).map((name) => join(folder, name)) : [])
  return within(boxes).flatMap((host) => within(join(host, 'boxes')).map((box) => join(box, 'files/workspace')))
}

/** What the boxes take on disk while several agents are at work, each with the dependencies that the set-up made. */
async function measureDisk({ boxes, run }: Repository): Promise<Row> {
  const nodes = planOf(AGENTS_AT_ONCE).nodes.map((node) => ({ ...node, depends_on: [], touches: [`${node.id}.txt`] }))
  const install = `mkdir deps; head -c ${DEPENDENCIES_MB * 1_000_000} /dev/urandom | split -b 40960 -a 4 - deps/`
  const agent = `cat deps/* >/dev/null; ${ONE_FILE}; for _ in $(seq 200); do [ -e .git/measured ] || sleep 0.1; done`
  let hasEnded = false
  const flags = ['--setup', install, '--agent-cmd', agent, '--max-parallel', `${AGENTS_AT_ONCE}`]
  const running = run(BIN, { version: 1, nodes }, ...flags).finally(() => (hasEnded = true))
  const atWork = () => workspacesIn(boxes).filter((path) => nodes.some(({ id }) => existsSync(join(path, `${id}.txt`))))
  while (!hasEnded && atWork().length < AGENTS_AT_ONCE) await Promise.race([delay(100), running])
  equal(atWork().length, AGENTS_AT_ONCE, 'The agents were not all at work at once.')
  // With -x, an overlay counts as its layers, and not also as the files that it shows.
  const mb = (Number.parseInt(execFileSync('du', ['-skx', boxes], { encoding: 'utf8' }), 10) * 1_024) / 1e6
  for (const path of atWork()) writeFileSync(join(path, '.git/measured'), '')
  await running
  const copies = mb / DEPENDENCIES_MB
  return {
    work: `the disk that all boxes take, with ${AGENTS_AT_ONCE} agents at work on ${DEPENDENCIES_MB} MB of dependencies`,
    result: `${copies.toFixed(2)} times the dependencies: ${Math.round(mb)} MB`,
    target: 'one copy: at most 1.5 times',
    met: copies <= 1.5,
  }
}

async function timeCheck({ cwd, command }: Repository): Promise<Row> {
  writeFileSync(join(cwd, 'large.json'), JSON.stringify(planOf(10_000), null, 2))
  const { ms } = await interleave({ ms: () => timed(() => command(BIN, 'check', 'large.json')) })
  return under(2_000, 'ms', '`coppice check` of a 10,000-node plan, from start to exit', ms)
}

export async function runPlans(): Promise<Row[]> {
  const folder = mkdtempSync(join(tmpdir(), 'coppice-bench-'))
  try {
    const small = makeRepository(join(folder, 'small'), 2_000)
    const large = makeRepository(join(folder, 'large'), 20_000)
    return [await timeCheck(small), ...(await timeNodes(small, large)), await measureDisk(small)]
  } finally {
    rmSync(folder, { recursive: true })
  }
}
