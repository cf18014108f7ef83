import { existsSync } from 'node:fs'
import { join, relative } from 'node:path'
import { InputError } from '@coppice/actor-core'
import {
  type ExportedResults,
  exportResults,
  type PlanEvent,
  type PlanHistory,
  REPORT_FILE,
  Repository,
  ranOutOfBudget,
} from '@coppice/plans'
import { type Cluster, type NodeView, openRun } from '@coppice/supervisor'
import type { Display, Picture } from '../output/display.js'
import { formatNodeSpend } from '../output/spend.js'
import { oneLine, shellWord } from '../output/terminal.js'
import { explain, headlineOf, narrate } from './narration.js'
import { renderPlan } from './table.js'

export interface PlanEnding {
  /** Lines for stderr, once the display has closed. */
  epilogue: string[]
  /** The run is as it is, but something that this command owed could not be done. */
  fellShort: boolean
  ranOut: boolean
}

/** A live table shows these by itself. */
const isInTable = ({ type }: PlanEvent) => type === 'line' || type === 'final check'

function nearby(path: string): string {
  const fromHere = relative('.', path) || '.'
  return fromHere.startsWith('..') ? path : fromHere
}

/** The commands that hand the work over. */
async function handOver({ report, task }: PlanHistory, folder: string): Promise<string[]> {
  const { outcome, base = '', branch, nodes } = report
  const repo = nearby(task.home.repo)
  const git = repo === '.' ? 'git' : `git -C ${shellWord(repo)}`
  const repository = await Repository.open(task.home.repo)
  const first =
    task.nodes
      .find((_, index) => nodes[index]?.commits.length)
      ?.deliverable.trim()
      .split(/\r?\n/)[0] ?? branch
  const others = nodes.filter(({ commits }) => commits.length > 0).length - 1
  const request = [
    ...['gh', 'pr', 'create', '--head', branch, ...(task.home.branch ? ['--base', task.home.branch] : [])],
    ...(outcome?.startsWith('clean') ? [] : ['--draft']),
    ...['--title', oneLine(first, 60) + (others > 0 ? `, and ${others} more` : '')],
    ...['--body-file', join(repo === '.' ? nearby(folder) : folder, REPORT_FILE)],
  ]
    .map(shellWord)
    .join(' ')
  // A run that goes on from another may have newer commits of the user's branch, which are not its work.
  const fork = task.from && task.home.branch ? await repository.forkPoint(branch, task.home.branch) : undefined
  const start = (fork ?? base).slice(0, 10)
  const signing = `Its commits are not signed. To check the branch out and sign them: ${git} rebase --force-rebase --rebase-merges --gpg-sign ${start} ${branch}`
  return [
    `To see the work: ${git} log --patch ${start}..${branch}`,
    ...((await repository.signsCommits()) ? [signing] : []),
    'To open a pull request:',
    `  ${git} push --set-upstream ${shellWord(await repository.remote())} ${branch}`,
    `  ${repo === '.' ? request : `(cd ${shellWord(repo)} && ${request})`}`,
  ]
}

/** For when the repository is not where the run started. The path is stored with the run. */
const howToGetWork = ({ report, task }: PlanHistory) =>
  `The work is kept with the run until you remove that. To get its branch and archive, have the repository at ${task.home.repo} (a link to it will do, or a clone with commit ${task.site.base.commit.slice(0, 10)}), and run: coppice wait ${report.id}`

async function whatNext({ history, folder, isWhole }: ExportedResults): Promise<string[]> {
  const { id, outcome, base, commit, nodes } = history.report
  const failed = nodes.find(({ status, transcript }) => status === 'failed' && transcript.length > 0)
  return [
    ...(outcome?.startsWith('clean') ? ['Every gate passes on a fresh checkout of the result.'] : []),
    ...(outcome === 'clean_with_flake' ? ['"With flake" means that something needed more than one try.'] : []),
    ...(failed ? [`To read what its agent did: coppice logs ${id} ${failed.id}`] : []),
    ...(folder && isWhole && commit !== base ? await handOver(history, folder) : []),
    folder ? `Its record is in ${nearby(folder)}` : `Nothing was written here. ${howToGetWork(history)}`,
  ]
}

/** Keeps a plan's branches and archive up to date until its run ends, and tells of what happens from now on. */
export function followPlan(cluster: Cluster, id: string, display: Display, signal?: AbortSignal) {
  const record = cluster.record(id)
  let followed: PlanHistory | undefined
  let hadRepo: boolean | undefined
  let spend = ''
  const announced = new Set<string>()

  async function follow(): Promise<ExportedResults> {
    const { events: past } = await record.state()
    return exportResults(openRun(cluster, id), {
      blobs: record.blobs,
      signal,
      warn: (message) => display.say(`Warning: ${message}`),
      onEvent(event, history) {
        followed = history
        hadRepo ??= existsSync(history.task.home.repo)
        const line = history.seq > past && !(display.isLive && isInTable(event)) && narrate(event)
        if (!line || (event.type === 'announcement' && announced.has(line))) return
        if (event.type === 'announcement') announced.add(line)
        display.say(line)
      },
    }).catch((cause) => {
      if (!followed || !hadRepo || existsSync(followed.task.home.repo)) throw cause
      throw new InputError('INVALID_REPO', `The repository has been moved or deleted. ${howToGetWork(followed)}`, {
        cause,
      })
    })
  }

  const picture: Picture = (view, maxRows, colors) => {
    spend = formatNodeSpend(view.nodes[0] as NodeView)
    if (!followed || !display.isLive) return []
    const { report } = followed
    const state = view.status === 'paused' || view.status === 'parked' ? view.status : 'running'
    const headline = report.outcome ? [] : [colors.bold(headlineOf(report, state, spend))]
    return [...renderPlan(report, view, maxRows, colors), ...headline]
  }

  async function endingOf(results: ExportedResults): Promise<PlanEnding> {
    const { history, folder, isWhole } = results
    const told = explain(history.report, folder !== undefined)
    return {
      epilogue: ['', ...told, headlineOf(history.report, '', spend), ...(await whatNext(results))],
      ranOut: ranOutOfBudget(history.report),
      fellShort: folder !== undefined && !isWhole,
    }
  }

  return { exported: follow(), picture, endingOf }
}
