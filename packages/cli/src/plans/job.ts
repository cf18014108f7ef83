import { existsSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { blobId, InputError } from '@coppice/actor-core'
import {
  branchOf,
  type Limits,
  MAX_PLAN_BYTES,
  type PlanTask,
  plan,
  planApp,
  prepareArchive,
  Repository,
} from '@coppice/plans'
import { type AgentChoice, locateAgent, openSandboxHost, requireIsolation } from '@coppice/sandbox-agent'
import { type Budget, formatUsage, prepareStart } from '@coppice/supervisor'
import type { Job } from '../commands/job.js'
import { namedCluster } from '../connection.js'
import { readBytes } from '../input/text.js'
import { count, duration, oneLine } from '../output/terminal.js'
import { formatProblem, readPlan, refusalOf } from './file.js'
import { DEFAULT_LIMITS, type PlanFlags } from './flags.js'

type Say = (line: string) => void

function agentOf({ agent, agentCmd, model }: PlanFlags): AgentChoice {
  if (agent) return agent
  if (model) throw new InputError('INVALID_OPTION', '--model is for --agent. A command chooses its own.')
  if (agentCmd?.trim()) return { command: agentCmd }
  throw new InputError(
    'INVALID_OPTION',
    "A plan needs an agent: --agent claude, codex or opencode, or --agent-cmd 'COMMAND'.",
  )
}

function pricesOf({ price = [] }: PlanFlags): PlanTask['site']['prices'] {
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

/** The workers of a local cluster are on this machine, so what they would refuse can be refused now. */
async function checkThisMachine({
  agent,
  sandbox,
  mounts,
}: Pick<PlanTask['site'], 'agent' | 'sandbox' | 'mounts'>): Promise<string> {
  const absent = mounts.find((path) => !existsSync(path))
  if (absent) throw new InputError('INVALID_OPTION', `--mount ${absent} does not exist.`)
  locateAgent(agent)
  const host = await openSandboxHost({ backend: sandbox })
  await host.close()
  requireIsolation(host, sandbox !== undefined, '--sandbox process')
  return host.backend
}

function announce({ nodes, site, limits }: PlanTask, backend: string | undefined, budget: Budget = {}, say: Say): void {
  const { deadlineMs, ...cap } = budget
  const { maxParallel, bestOf, attemptTimeoutMs, gateTimeoutMs } = limits
  const agent = typeof site.agent === 'string' ? site.agent : oneLine(site.agent.command, 60)
  const boxes =
    backend === 'process'
      ? 'with no isolation'
      : `in ${backend ?? 'isolated'} boxes, ${site.network ? 'with' : 'without'} the network`
  const inForce = [
    Object.keys(cap).length > 0 ? `a budget of ${formatUsage(cap)}` : 'no budget',
    deadlineMs !== undefined && `${duration(deadlineMs)} in all`,
    `${count(maxParallel, 'node')} at once`,
    `up to ${count(
      nodes.reduce((most, node) => Math.max(most, node.max_ralph_iters), 0),
      'attempt',
    )} each${bestOf > 1 ? `, best of ${bestOf}` : ''}`,
    `${duration(attemptTimeoutMs)} for an attempt`,
    `${duration(gateTimeoutMs)} for a gate`,
  ]
  say(`${count(nodes.length, 'node')} from commit ${site.base.commit.slice(0, 10)}, by ${agent}, ${boxes}.`)
  say(`Limits: ${inForce.filter(Boolean).join('; ')}.`)
  if (cap.usd === undefined && cap.tokens === undefined)
    say('Warning: there is no cap on spending. To set one: --budget usd=20')
}

export function planJob(path: string, flags: PlanFlags & { task?: string }, say: Say): Job {
  if (flags.task !== undefined) throw new InputError('INVALID_OPTION', `--task is for an app, and ${path} is a plan.`)
  return {
    app: planApp,
    mayContinue: true,
    continuesWith: 'the plan and the settings that it started with',
    async compare(id, task) {
      const { home, snapshot } = task as PlanTask
      if (flags.repo !== undefined && (await Repository.open(resolve(flags.repo))).path !== home.repo) {
        throw new InputError(
          'RUN_CONFLICT',
          `Run "${id}" already exists, on ${home.repo}. Choose another id for a new run.`,
        )
      }
      const live = await readBytes(path, MAX_PLAN_BYTES).catch(() => undefined)
      if (!live?.equals(snapshot))
        say(`Warning: ${path} is not the plan that run ${id} started with. To run it, choose another --id.`)
    },
    async prepare(options) {
      const { bytes, nodes, problems } = await readPlan(path)
      for (const problem of problems) say(formatProblem(path, problem))
      if (!nodes) throw new InputError('INVALID_PLAN', `${refusalOf(path, problems)} Nothing was run.`)

      const { model, sandbox, setup, network = false, mount = [] } = flags
      const settings = {
        agent: agentOf(flags),
        model,
        prices: pricesOf(flags),
        sandbox,
        setup,
        network,
        mounts: mount.map((each) => resolve(each)),
      }
      const repository = await Repository.open(resolve(flags.repo ?? '.'))
      const backend = namedCluster() ? sandbox : await checkThisMachine(settings)
      const [{ commit, pieces }, author, uncommitted] = await Promise.all([
        repository.capture(),
        repository.author(),
        repository.uncommitted(),
      ])

      const limits = Object.fromEntries(
        Object.entries(DEFAULT_LIMITS).map(([name, value]) => [name, flags[name as keyof Limits] ?? value]),
      ) as unknown as Limits
      const home = { repo: repository.path, archive: resolve(flags.archive ?? join(repository.path, '.kahn/archive')) }
      const site = {
        ...settings,
        author,
        excludes: await repository.excludes(),
        base: { commit, blobs: pieces.map(blobId) },
      }
      const task: PlanTask = { snapshot: bytes, nodes, site, limits, home }
      const start = await prepareStart(plan, task, options)
      await repository.requireFree(branchOf(start.id))
      prepareArchive(home.archive)

      announce(task, backend, options.budget, say)
      if (uncommitted.length > 0) {
        const some = oneLine(uncommitted.slice(0, 3).join(', ')) + (uncommitted.length > 3 ? ', …' : '')
        say(
          `Warning: the plan starts from HEAD, and will not see your ${count(uncommitted.length, 'uncommitted change')} (${some}).`,
        )
      }
      return { ...start, blobs: pieces }
    },
  }
}
