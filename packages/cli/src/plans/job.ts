import { extname, join, resolve } from 'node:path'
import { InputError } from '@coppice/actor-core'
import { namedCluster } from '@coppice/coppice/internal'
import {
  branchOf,
  DEFAULT_ARCHIVE,
  MAX_PLAN_BYTES,
  PLAN_WORKERS,
  type PlanTask,
  plan,
  planApp,
  prepareArchive,
  Repository,
  takeOver,
} from '@coppice/plans'
import { type Cluster, prepareStart, type StartOptions } from '@coppice/supervisor'
import type { Job } from '../commands/job.js'
import { readBytes } from '../input/text.js'
import { describeStart, warningsAtStart } from './announcement.js'
import { formatProblem, readPlan, refusalOf } from './file.js'
import type { PlanFlags } from './flags.js'
import { describeTakeOver, inherit, openOldRun, requireMoneyLeft, warningsOfDropped } from './going-on.js'
import { checkThisMachine, limitsOf, settingsOf } from './settings.js'
import { surveyRepository } from './survey.js'

type Say = (line: string) => void

async function preparePlan(
  path: string,
  given: { flags: PlanFlags; options: StartOptions },
  say: Say,
  cluster?: Cluster,
) {
  const { bytes, nodes, settings: written = {}, problems } = await readPlan(path)
  for (const problem of problems) say(formatProblem(path, problem))
  if (!nodes) throw new InputError('INVALID_PLAN', `${refusalOf(path, problems)} Nothing was run.`)
  const { from } = given.options
  const old = cluster && from !== undefined ? await openOldRun(cluster, from) : undefined
  const own = { ...given, inFile: written }
  const { flags, options, inFile }: typeof own = old ? inherit(own, old.history.task, old.left) : own
  if (old) for (const warning of warningsOfDropped(given.flags, old.history.task)) say(warning)
  const settings = settingsOf(flags, inFile)
  // Limit by limit, so that a flag for the deadline does not take away the file's cap.
  const budget = { ...inFile.budget, ...options.budget }

  const repository = await Repository.open(resolve(flags.repo ?? '.'))
  const repo = repository.path
  const backend = namedCluster() ? settings.sandbox : await checkThisMachine(settings, say)
  const taken = old && (await takeOver(repo, old.history, old.blobs, nodes))
  if (taken && taken.reasons.size > 0) requireMoneyLeft(taken.from.id, options, given.options, settings.agent)
  const { site, checks, ...facts } = await surveyRepository(
    repository,
    taken?.commit ?? (await repository.head()),
    settings,
    nodes,
  )
  const archive = resolve(flags.archive ?? join(repo, DEFAULT_ARCHIVE))
  const task: PlanTask = {
    snapshot: bytes,
    extension: extname(path),
    nodes,
    site,
    limits: limitsOf(flags),
    toolChecks: checks,
    from: taken?.from,
    home: { repo, archive, branch: old?.history.task.home.branch ?? (await repository.branch()) },
  }
  const start = await prepareStart(plan, task, { ...options, budget, placement: PLAN_WORKERS })
  await repository.requireFree(branchOf(start.id))
  prepareArchive(archive)
  const lines = [
    ...describeStart(start.id, task, backend, budget),
    ...(old && taken ? describeTakeOver(taken, old.history, task) : []),
    ...warningsAtStart(task, {
      ...facts,
      uncommitted: facts.uncommitted.filter((each) => join(repo, each) !== resolve(path)),
      budget,
      signsCommits: await repository.signsCommits(),
    }),
  ]
  for (const line of lines) say(line)
  return { ...start, blobs: [...facts.captured.blobs, ...(taken?.blobs ?? [])] }
}

export function planJob(path: string, flags: PlanFlags & { task?: string; from?: string }, say: Say): Job {
  if (flags.task !== undefined) throw new InputError('INVALID_OPTION', `--task is for an app, and ${path} is a plan.`)
  return {
    app: planApp,
    root: plan,
    path,
    command: ['run', path],
    mayContinue: true,
    continuesWith: 'the plan and the settings that it started with',
    async compare(id, task, hasEnded) {
      const { home, snapshot, site, from } = task as PlanTask
      if (flags.from !== undefined && flags.from !== from?.id)
        throw new InputError(
          'RUN_CONFLICT',
          `Run "${id}" already exists, and does not go on from "${flags.from}". Choose another id for a new run.`,
        )
      if (flags.repo !== undefined && (await Repository.open(resolve(flags.repo))).path !== home.repo) {
        throw new InputError(
          'RUN_CONFLICT',
          `Run "${id}" already exists, on ${home.repo}. Choose another id for a new run.`,
        )
      }
      // In a shell that lacks a key or a variable, every node that is left would fail for good.
      if (!hasEnded && !namedCluster()) await checkThisMachine(site, say)
      const live = await readBytes(path, MAX_PLAN_BYTES).catch(() => undefined)
      if (!live?.equals(snapshot))
        say(
          `Warning: ${path} is not the plan that run ${id} started with. ${hasEnded ? `To run it and keep what is done, give --from ${id} in place of --id.` : 'To run it, choose another --id.'}`,
        )
    },
    prepare: (options, cluster) => preparePlan(path, { flags, options }, say, cluster),
  }
}
