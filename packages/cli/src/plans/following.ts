import { relative } from 'node:path'
import { type ExportedResults, exportResults, type PlanEvent, type PlanReport } from '@coppice/plans'
import { type Cluster, type NodeView, openRun } from '@coppice/supervisor'
import type { Display, Picture } from '../output/display.js'
import { formatNodeSpend } from '../output/spend.js'
import { shellWord } from '../output/terminal.js'
import { explain, headlineOf, narrate } from './narration.js'
import { renderPlan } from './table.js'

export interface PlanEnding {
  /** Lines for stderr, once the display has closed. */
  epilogue: string[]
  /** The run is as it is, but something that this command owed could not be done. */
  fellShort: boolean
}

/** A live table shows these by itself. */
const isInTable = ({ type }: PlanEvent) => type === 'line' || type === 'final check'

function nearby(path: string): string {
  const fromHere = relative('.', path) || '.'
  return fromHere.startsWith('..') ? path : fromHere
}

function whatNext({ history, folder, isWhole }: ExportedResults): string[] {
  const { outcome, base = '', commit, branch } = history.report
  const repo = nearby(history.task.home.repo)
  const git = repo === '.' ? 'git' : `git -C ${shellWord(repo)}`
  return [
    ...(outcome?.startsWith('clean') ? ['Every gate passes on a fresh checkout of the result.'] : []),
    ...(outcome === 'clean_with_flake' ? ['"With flake" means that something needed more than one try.'] : []),
    ...(isWhole && commit !== base ? [`To see the work: ${git} log --patch ${base.slice(0, 10)}..${branch}`] : []),
    ...(outcome?.startsWith('clean') ? [] : ['This run has ended. To try again, use a new --id.']),
    ...(folder ? [`Its record is in ${nearby(folder)}`] : []),
  ]
}

/** Keeps a plan's branches and archive up to date until its run ends, and tells of what happens from now on. */
export function followPlan(cluster: Cluster, id: string, display: Display, signal?: AbortSignal) {
  const record = cluster.record(id)
  let report: PlanReport | undefined
  let spend = ''
  const announced = new Set<string>()

  async function follow(): Promise<ExportedResults> {
    const { events: past } = await record.state()
    return exportResults(openRun(cluster, id), {
      blobs: record.blobs,
      signal,
      warn: (message) => display.say(`Warning: ${message}`),
      onEvent(event, history) {
        report = history.report
        const line = history.seq > past && !(display.isLive && isInTable(event)) && narrate(event)
        if (!line || (event.type === 'announcement' && announced.has(line))) return
        if (event.type === 'announcement') announced.add(line)
        display.say(line)
      },
    })
  }

  const picture: Picture = (view, maxRows, colors) => {
    spend = formatNodeSpend(view.nodes[0] as NodeView)
    if (!report || !display.isLive) return []
    const state = view.status === 'paused' || view.status === 'parked' ? view.status : 'running'
    const headline = report.outcome ? [] : [colors.bold(headlineOf(report, state, spend))]
    return [...renderPlan(report, view, maxRows, colors), ...headline]
  }

  function endingOf(results: ExportedResults): PlanEnding {
    const { history, folder, isWhole } = results
    const told = explain(history.report, folder !== undefined)
    return {
      epilogue: ['', ...told, headlineOf(history.report, '', spend), ...whatNext(results)],
      fellShort: folder !== undefined && !isWhole,
    }
  }

  return { exported: follow(), picture, endingOf }
}
