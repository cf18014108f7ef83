// A plan's settings, from the flags and from the top of its file. A flag overrides the file.
import { existsSync } from 'node:fs'
import { delimiter, isAbsolute, relative, resolve } from 'node:path'
import { InputError } from '@coppice/actor-core'
import {
  type BoxSettings,
  DEFAULT_LIMITS,
  hostForPlan,
  type Limits,
  type PlanSettings,
  parseVariables,
  problemWithGlob,
  realPathOf,
  resolveVariables,
} from '@coppice/plans'
import {
  type AgentChoice,
  type BoxSpec,
  checkSpec,
  closeWorkerHosts,
  locateAgent,
  problemWithAllowedHost,
  requireKey,
  type SandboxHost,
} from '@coppice/sandbox-agent'
import type { PlanFlags } from './flags.js'

const SAY_SLOW_AFTER_MS = 3_000

function agentOf({ agent, agentCmd, model }: PlanFlags, file: PlanSettings): { agent: AgentChoice; model?: string } {
  const named = agent ?? (agentCmd === undefined ? file.agent : undefined)
  if (named) return { agent: named, model: model ?? file.model }
  if (model)
    throw new InputError(
      'INVALID_OPTION',
      '--model works only with --agent. With --agent-cmd, choose the model in your command.',
    )
  if (agentCmd?.trim()) return { agent: { command: agentCmd } }
  throw new InputError(
    'INVALID_OPTION',
    `A plan needs an agent: --agent claude, codex or opencode, or --agent-cmd 'COMMAND'; or "agent" in its file.`,
  )
}

function pricesOf({ price = [] }: PlanFlags): BoxSettings['prices'] {
  const entries = price.map((flag) => {
    const [, model, input, output] = flag.match(/^(.+)=(\d+(?:\.\d+)?)\/(\d+(?:\.\d+)?)$/) ?? []
    if (model) return [model, { input: Number(input), output: Number(output) }]
    throw new InputError(
      'INVALID_OPTION',
      `--price ${JSON.stringify(flag)} is not MODEL=IN/OUT, in dollars for a million tokens.`,
    )
  })
  return Object.fromEntries(entries)
}

function checkGlob(glob: string): string {
  const problem = glob.trim() ? problemWithGlob(glob) : 'must not be empty'
  if (problem) throw new InputError('INVALID_OPTION', `--protect ${JSON.stringify(glob)} ${problem}.`)
  return glob
}

function imageAndHosts({ sandbox, image, allowNet }: PlanFlags): Pick<BoxSettings, 'image' | 'allowNet'> {
  const refuse = (problem: string) => new InputError('INVALID_OPTION', problem)
  if (image !== undefined && sandbox !== 'docker') throw refuse(`--image is for --sandbox docker, and not ${sandbox}.`)
  if (allowNet && sandbox === 'process')
    throw refuse('--allow-net needs isolation. With --sandbox process, agents can reach every host that you can.')
  for (const host of allowNet ?? []) {
    const problem = problemWithAllowedHost(host)
    if (problem) throw refuse(`--allow-net ${JSON.stringify(host)} ${problem}.`)
  }
  checkSpec({ image, allowNet })
  return { image, allowNet }
}

export function settingsOf(flags: PlanFlags, file: PlanSettings) {
  const { sandbox, setup = file.setup, network = false, mount = [], env = [], registryCredentials } = flags
  return {
    ...agentOf(flags, file),
    prices: pricesOf(flags),
    sandbox,
    setup: setup?.trim() ? setup : undefined,
    network,
    ...imageAndHosts(flags),
    mounts: mount.map((each) => resolve(each)),
    protect: flags.protect?.map(checkGlob) ?? file.protect,
    env: parseVariables(env),
    registryCredentials,
  }
}

export function limitsOf(flags: PlanFlags): Limits {
  const names = Object.keys(DEFAULT_LIMITS) as (keyof Limits)[]
  return { ...DEFAULT_LIMITS, ...Object.fromEntries(names.map((name) => [name, flags[name] ?? DEFAULT_LIMITS[name]])) }
}

/** The folders of a repository that are on the PATH, as that of a virtual environment is once it is activated. */
export function foldersOnPath(repo: string): string[] {
  const folders = (process.env.PATH ?? '').split(delimiter).filter(isAbsolute)
  return folders
    .map((folder) => relative(repo, folder.startsWith(repo) ? folder : realPathOf(folder)))
    .filter((path) => !path.startsWith('..'))
}

/** Gets the image ready, which can take minutes the first time, and makes sure that a plan can work in it. */
async function tryImage(host: SandboxHost, spec: BoxSpec, say: (line: string) => void): Promise<void> {
  const notice = `Preparing ${spec.image ?? 'the default image'}. The first time, pulling it and installing the agent can take minutes.`
  const timer = setTimeout(() => say(notice), SAY_SLOW_AFTER_MS)
  const box = await host.create(spec).finally(() => clearTimeout(timer))
  if ((await box.exec(['git', '--version'])).exitCode === 0) return
  throw new InputError(
    'IMAGE_UNUSABLE',
    `A plan needs git, which ${spec.image ?? 'the default image'} lacks. Give an --image that has it.`,
  )
}

/** The workers of a local cluster are on this machine, so what they would refuse can be refused now. Gives the backend. */
export async function checkThisMachine(
  settings: Pick<BoxSettings, 'agent' | 'sandbox' | 'image' | 'allowNet' | 'mounts' | 'env'>,
  say: (line: string) => void,
) {
  const { agent, image, mounts, env } = settings
  const absent = mounts.find((path) => !existsSync(path))
  if (absent) throw new InputError('INVALID_OPTION', `--mount ${absent} does not exist.`)
  resolveVariables(env)
  try {
    const host = await hostForPlan(settings).catch((error) => {
      // No backend would do without the key, so that is said first.
      requireKey(agent)
      throw error
    })
    const { install } = locateAgent(agent, host.backend)
    if (host.backend === 'docker') await tryImage(host, { image, install }, say)
    return host.backend
  } finally {
    await closeWorkerHosts()
  }
}
