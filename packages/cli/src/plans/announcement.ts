// What `run` says of a plan before it starts: what is in force, and what the user may not expect.
import { existsSync } from 'node:fs'
import { join } from 'node:path'
import {
  type BoxSettings,
  type Capture,
  isCredential,
  isExclusion,
  PathSet,
  type PlanTask,
  PROVIDER_KEY_NAME,
  type SourceFiles,
  suggestSetup,
} from '@coppice/plans'
import { type Budget, formatUsage } from '@coppice/supervisor'
import { count, duration, oneLine, shellWord } from '../output/terminal.js'

const CREDENTIAL_FILES = [
  '.ssh',
  '.aws',
  '.npmrc',
  '.netrc',
  '.pypirc',
  '.git-credentials',
  'credentials.toml',
  'credentials',
]

const some = (items: readonly string[]) => oneLine(items.slice(0, 3).join(', ')) + (items.length > 3 ? ', …' : '')

export function describeCap({ deadlineMs: _, ...cap }: Budget): string {
  const { usd, ...rest } = cap
  const limited = formatUsage(usd === 0 ? rest : cap)
  return [usd === 0 && 'nothing may be spent on models', limited && `a budget of ${limited}`].filter(Boolean).join('; ')
}

export function describeAgent({ agent, network, allowNet, image }: BoxSettings, backend: string | undefined): string {
  const reach = allowNet
    ? `that reach only ${oneLine(allowNet.join(', '), 1_000)}`
    : `${network ? 'with' : 'without'} the network`
  const boxes =
    backend === 'process'
      ? 'with no isolation'
      : `in ${backend ?? 'isolated'} boxes${image ? ` of ${image}` : ''}, ${reach}`
  return `Agent: ${typeof agent === 'string' ? agent : oneLine(agent.command, 60)}, ${boxes}.`
}

export function describeStart(id: string, task: PlanTask, backend: string | undefined, budget: Budget): string[] {
  const { nodes, site, limits } = task
  const { maxParallel, bestOf, attemptTimeoutMs, gateTimeoutMs } = limits
  const { setup, protect = [] } = site
  const attempts = nodes.reduce((most, node) => Math.max(most, node.max_ralph_iters), 0)
  const inForce = [
    describeCap(budget) || 'no budget',
    budget.deadlineMs !== undefined && `${duration(budget.deadlineMs)} in all`,
    `${count(maxParallel, 'node')} at once`,
    `up to ${count(attempts, 'attempt')} each${bestOf > 1 ? `, best of ${bestOf}` : ''}`,
    `${duration(attemptTimeoutMs)} for an attempt`,
    `${duration(gateTimeoutMs)} for a gate`,
  ]
  return [
    `Run ${id}: ${count(nodes.length, 'node')}, from commit ${site.base.commit.slice(0, 10)}.`,
    describeAgent(site, backend),
    // In full, since it may come from a file that somebody else wrote.
    ...(setup === undefined
      ? []
      : [`Set-up, with ${site.allowNet ? 'all of ' : ''}the network: ${oneLine(setup, setup.length)}`]),
    ...(protect.length > 0 ? [`Protected: ${oneLine(protect.join(', '))}`] : []),
    `Limits: ${inForce.filter(Boolean).join('; ')}.`,
  ]
}

export interface StartFacts {
  budget: Budget
  files: SourceFiles
  captured: Capture
  uncommitted: string[]
  signsCommits: boolean
}

/** A gate that would use the machine's Python, although the set-up makes a virtual environment for it. */
function gateOutsideVenv({ site, nodes }: PlanTask): string | undefined {
  if (!/\b(venv|virtualenv|uv sync)\b/.test(site.setup ?? '')) return undefined
  if (site.repo?.onPath.some((bin) => existsSync(join(site.repo?.path ?? '', bin, '../pyvenv.cfg')))) return undefined
  const usesBarePython = (gate: string) =>
    /(^|[;&|])\s*(\w+=\S*\s+)*(python[\d.]*|pytest)(\s|$)/.test(gate) && !/activate|PATH=\S*bin/.test(gate)
  return nodes.flatMap(({ done_when }) => done_when).find(usesBarePython)
}

export function warningsAtStart(task: PlanTask, facts: StartFacts): string[] {
  const { site, from } = task
  const outsideVenv = gateOutsideVenv(task)
  const { budget, files, captured, uncommitted, signsCommits } = facts
  const { emptySubmodules } = captured
  const paths = [...files.paths]
  const suggested = site.setup === undefined && suggestSetup(paths.filter((path) => !path.includes('/')))
  const matchesNothing = (set: PathSet) => !paths.some((path) => set.has(path))
  const idle = (site.protect ?? []).filter((glob) => !isExclusion(glob) && matchesNothing(new PathSet([glob])))
  const variables = Object.entries(site.env ?? {})
  // A model provider's key that is given here is a dummy, since a real one is refused.
  const stored = variables.filter(
    ([name, value]) => value && isCredential(name, value, true) && !PROVIDER_KEY_NAME.test(name),
  )
  const withheld = variables.filter(([name, value]) =>
    isCredential(name, value ?? process.env[name] ?? '', value === null),
  )
  const activated = site.repo?.onPath.filter(
    (folder) => !folder.endsWith('node_modules/.bin') && !paths.some((path) => path.startsWith(`${folder}/`)),
  )
  const exposed = site.mounts.flatMap((mount) => CREDENTIAL_FILES.map((name) => join(mount, name))).filter(existsSync)
  const warnings = [
    budget.usd === undefined &&
      budget.tokens === undefined &&
      'there is no cap on spending. To set one: --budget usd=20',
    uncommitted.length > 0 &&
      `the plan starts from ${from ? 'a commit' : 'HEAD'}, and will not see your ${count(uncommitted.length, 'uncommitted change')} (${some(uncommitted)}).`,
    signsCommits &&
      'your commit signing is not applied, since workers do not have your key. The run ends with the command that signs its work.',
    suggested &&
      `there is no set-up command, so boxes will not have this repository's packages. You may want: --setup ${shellWord(suggested)}`,
    site.setup === undefined &&
      activated?.[0] &&
      `${some(activated)} is on your PATH, and boxes will not have it. Gates use the system's programs, unless your --setup command creates it.`,
    outsideVenv &&
      `the gate "${oneLine(outsideVenv)}" may not use the set-up's virtual environment. Name its program in full, as in .venv/bin/python -m pytest.`,
    site.setup !== undefined &&
      withheld.length > 0 &&
      `the set-up runs again at the end, this time without ${some(withheld.map(([name]) => name))}. It must work without credentials.`,
    site.allowNet?.some((host) => /^localhost(:|$)/i.test(host)) &&
      '--allow-net localhost has no effect. To allow a server on this machine, give its address, like 127.0.0.1:4873.',
    idle.length > 0 &&
      `no file matches the protected ${some(idle)}. A glob starts at the top of the repository. To match at any depth, write "**/NAME".`,
    site.base.hasSubmodules && 'a plan cannot deliver a change inside a submodule. An attempt that makes one fails.',
    emptySubmodules.length > 0 &&
      `boxes will not have the files of ${some(emptySubmodules)}. To get them first: git submodule update --init --recursive`,
    site.base.usesLfs &&
      'boxes have only the pointers of files under Git LFS. An attempt that adds or changes such a file fails.',
    ...stored.map(
      ([name]) => `the value of ${name} is stored with the run. If it is a secret, export it, and give --env ${name}`,
    ),
    exposed.length > 0 && `--mount lets agents read ${some(exposed)}. Mount only the folders that they need.`,
  ]
  return warnings.flatMap((warning) => (warning ? `Warning: ${warning}` : []))
}
