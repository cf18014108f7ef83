import {
  branchOf,
  type ExportedResults,
  exportResults,
  type Line,
  type PlanHistory,
  sideBranchOf,
} from '@coppice/plans'
import { type Cluster, openRun } from '@coppice/supervisor'
import type { Ending } from '../commands/following.js'
import { count, oneLine, shellWord } from '../output/terminal.js'

const FAILURES_EXPLAINED = 10
const LINES_SHOWN = 8

const indented = (text: string) =>
  text
    .trimEnd()
    .split(/\r?\n/)
    .slice(-LINES_SHOWN)
    .map((line) => `    ${line.slice(0, 200)}`)

function narrate(line: Line, { nodes }: PlanHistory): string | undefined {
  if (line.event === 'node_transition' && line.to !== 'ready') {
    const after = line.to === 'done' && (line.attempt ?? 1) > 1 ? `, on attempt ${line.attempt}` : ''
    return `${line.node_id}: ${line.to}${after}`
  }
  if (line.event !== 'node_attempt' || line.converged) return undefined
  const gate = line.done_when_results.find(({ rc }) => rc !== 0)
  const [fault] = nodes.get(line.node_id)?.attempts.at(-1)?.faults ?? []
  return `${line.node_id}: attempt ${line.attempt} failed. ${oneLine(fault ?? `This exited with status ${gate?.rc}: ${gate?.cmd}`, 300)}`
}

function epilogue(id: string, { history, folder, isWhole }: ExportedResults): string[] {
  const { ending, nodes, task, head } = history
  const failures = [...nodes].filter(([, { status }]) => status === 'failed').slice(0, FAILURES_EXPLAINED)
  const explanations = failures.flatMap(([nodeId, { attempts, reason = '' }]) => {
    const { gates = [], said } = attempts.at(-1) ?? {}
    const tail = gates.find(({ rc }) => rc !== 0)?.tail
    return [
      `${nodeId} failed after ${count(attempts.length, 'attempt')}. ${oneLine(reason, 600)}`,
      ...(tail ? indented(tail) : []),
      ...(said ? ['  The agent last said:', ...indented(said)] : []),
      ...(folder && attempts.some(({ work }) => work) ? [`  Its work is on ${sideBranchOf(id, nodeId)}.`] : []),
    ]
  })
  const git = task.home.repo === process.cwd() ? 'git' : `git -C ${shellWord(task.home.repo)}`
  const hasWork = isWhole && head.blob !== undefined
  return [
    ...explanations,
    `The plan is ${ending?.outcome}: ${ending?.done} done, ${ending?.failed} failed, ${ending?.blocked} blocked.`,
    ...(hasWork ? [`To see the work: ${git} log --patch ${task.site.base.commit.slice(0, 10)}..${branchOf(id)}`] : []),
    ...(ending?.outcome.startsWith('clean') ? [] : ['This run has ended. To try again, use a new --id.']),
    ...(folder ? [`Its record is in ${folder}`] : []),
  ]
}

/** Keeps a plan's branches and archive up to date until its run ends, and tells of what happens from now on. */
export async function deliverPlan(
  cluster: Cluster,
  id: string,
  say: (line: string) => void,
  signal?: AbortSignal,
): Promise<Omit<Ending, 'result'>> {
  const record = cluster.record(id)
  const { events: past } = await record.state()
  const delivery = await exportResults(openRun(cluster, id), {
    blobs: record.blobs,
    signal,
    warn: (message) => say(`Warning: ${message}`),
    onLine(line, history) {
      const news = history.seq > past && narrate(line, history)
      if (news) say(news)
    },
  })
  return { epilogue: epilogue(id, delivery), fellShort: delivery.folder !== undefined && !delivery.isWhole }
}
