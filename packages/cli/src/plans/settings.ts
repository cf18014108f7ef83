// A plan's settings, from the flags and from the top of its file. A flag overrides the file.
import { existsSync } from 'node:fs'
import { delimiter, isAbsolute, relative, resolve } from 'node:path'
import { InputError } from '@coppice/actor-core'
import {
  type BoxSettings,
  DEFAULT_LIMITS,
  type Limits,
  type PlanSettings,
  parseVariables,
  problemWithGlob,
  resolveVariables,
} from '@coppice/plans'
import { type AgentChoice, locateAgent, openSandboxHost, requireIsolation } from '@coppice/sandbox-agent'
import type { PlanFlags } from './flags.js'

function agentOf({ agent, agentCmd, model }: PlanFlags, file: PlanSettings): { agent: AgentChoice; model?: string } {
  const named = agent ?? (agentCmd === undefined ? file.agent : undefined)
  if (named) return { agent: named, model: model ?? file.model }
  if (model) throw new InputError('INVALID_OPTION', '--model is for --agent. A command chooses its own.')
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

export function settingsOf(flags: PlanFlags, file: PlanSettings) {
  const { sandbox, setup = file.setup, network = false, mount = [], env = [], registryCredentials } = flags
  return {
    ...agentOf(flags, file),
    prices: pricesOf(flags),
    sandbox,
    setup: setup?.trim() ? setup : undefined,
    network,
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
  return folders.map((folder) => relative(repo, folder)).filter((path) => !path.startsWith('..'))
}

/** The workers of a local cluster are on this machine, so what they would refuse can be refused now. Gives the backend. */
export async function checkThisMachine(settings: Pick<BoxSettings, 'agent' | 'sandbox' | 'mounts' | 'env'>) {
  const { agent, sandbox, mounts, env } = settings
  const absent = mounts.find((path) => !existsSync(path))
  if (absent) throw new InputError('INVALID_OPTION', `--mount ${absent} does not exist.`)
  resolveVariables(env)
  locateAgent(agent)
  const host = await openSandboxHost({ backend: sandbox })
  await host.close()
  requireIsolation(host, sandbox !== undefined, '--sandbox process')
  return host.backend
}
