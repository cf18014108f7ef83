import { extname, join, resolve } from 'node:path'
import { InputError } from '@coppice/actor-core'
import { namedCluster } from '@coppice/coppice/internal'
import {
  branchOf,
  capture,
  DEFAULT_ARCHIVE,
  MAX_PLAN_BYTES,
  PLAN_WORKERS,
  type PlanTask,
  plan,
  planApp,
  prepareArchive,
  Repository,
  surveyPrograms,
} from '@coppice/plans'
import { prepareStart, type StartOptions } from '@coppice/supervisor'
import type { Job } from '../commands/job.js'
import { readBytes } from '../input/text.js'
import { describeStart, warningsAtStart } from './announcement.js'
import { formatProblem, readPlan, refusalOf } from './file.js'
import type { PlanFlags } from './flags.js'
import { checkThisMachine, foldersOnPath, limitsOf, settingsOf } from './settings.js'

type Say = (line: string) => void

async function preparePlan(path: string, flags: PlanFlags, options: StartOptions, say: Say) {
  const { bytes, nodes, settings: inFile = {}, problems } = await readPlan(path)
  for (const problem of problems) say(formatProblem(path, problem))
  if (!nodes) throw new InputError('INVALID_PLAN', `${refusalOf(path, problems)} Nothing was run.`)
  const settings = settingsOf(flags, inFile)
  // Limit by limit, so that a flag for the deadline does not take away the file's cap.
  const budget = { ...inFile.budget, ...options.budget }

  const repository = await Repository.open(resolve(flags.repo ?? '.'))
  const repo = repository.path
  const backend = namedCluster() ? settings.sandbox : await checkThisMachine(settings)
  const commit = await repository.head()
  const [captured, files, author, excludes, uncommitted] = await Promise.all([
    capture(repo, commit),
    repository.filesAt(commit),
    repository.author(),
    repository.excludes(),
    repository.uncommitted(),
  ])
  const { agent, setup } = settings
  const others = { setup, agent: typeof agent === 'string' ? undefined : agent.command }
  const { programs, checks } = await surveyPrograms(nodes, others, files)

  const task: PlanTask = {
    snapshot: bytes,
    extension: extname(path),
    nodes,
    site: {
      ...settings,
      author,
      excludes,
      base: captured.base,
      programs,
      repo: { path: repo, onPath: foldersOnPath(repo) },
    },
    limits: limitsOf(flags),
    toolChecks: checks,
    home: { repo, archive: resolve(flags.archive ?? join(repo, DEFAULT_ARCHIVE)) },
  }
  const start = await prepareStart(plan, task, { ...options, budget, placement: PLAN_WORKERS })
  await repository.requireFree(branchOf(start.id))
  prepareArchive(task.home.archive)
  const warnings = warningsAtStart(task, { budget, files, captured, uncommitted })
  for (const line of [...describeStart(start.id, task, backend, budget), ...warnings]) say(line)
  return { ...start, blobs: captured.blobs }
}

export function planJob(path: string, flags: PlanFlags & { task?: string }, say: Say): Job {
  if (flags.task !== undefined) throw new InputError('INVALID_OPTION', `--task is for an app, and ${path} is a plan.`)
  return {
    app: planApp,
    mayContinue: true,
    continuesWith: 'the plan and the settings that it started with',
    async compare(id, task, hasEnded) {
      const { home, snapshot, site } = task as PlanTask
      if (flags.repo !== undefined && (await Repository.open(resolve(flags.repo))).path !== home.repo) {
        throw new InputError(
          'RUN_CONFLICT',
          `Run "${id}" already exists, on ${home.repo}. Choose another id for a new run.`,
        )
      }
      // In a shell that lacks a key or a variable, every node that is left would fail for good.
      if (!hasEnded && !namedCluster()) await checkThisMachine(site)
      const live = await readBytes(path, MAX_PLAN_BYTES).catch(() => undefined)
      if (!live?.equals(snapshot))
        say(`Warning: ${path} is not the plan that run ${id} started with. To run it, choose another --id.`)
    },
    prepare: (options) => preparePlan(path, flags, options, say),
  }
}
