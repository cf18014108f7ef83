import { messageOf } from '@coppice/actor-core'
import type { Blobs, Run, RunEvent } from '@coppice/supervisor'
import { Repository } from '../git/repository.js'
import { branchOf, type Revision, sideBranchOf } from '../records.js'
import { Archive } from './archive.js'
import { type Line, PlanHistory } from './history.js'

export interface ExportOptions {
  blobs: Pick<Blobs, 'get'>
  signal?: AbortSignal
  onLine(line: Line, history: PlanHistory): void
  warn(message: string): void
}

export interface ExportedResults {
  history: PlanHistory
  /** The archive's folder. Left out on a machine that does not have the repository. */
  folder?: string
  /** Whether the branch has all the work that was merged. */
  isWhole: boolean
}

async function openOutput(runId: string, history: PlanHistory) {
  const { home, site } = history.task
  const repository = await Repository.open(home.repo)
  if (!(await repository.has(site.base.commit)))
    throw new Error(`${home.repo} is not the repository that it started from.`)
  return { repository, archive: new Archive(runId, history) }
}

/**
 * Follows a plan's run to its end, and keeps its branches and its archive in step with the journal. The journal is the
 * record, so this can be stopped at any moment and started again, from the top.
 */
export async function exportResults(
  run: Run,
  { blobs, signal, onLine, warn }: ExportOptions,
): Promise<ExportedResults> {
  const events = run.events({ signal })
  const history = new PlanHistory(run.id, (await events.next()).value)
  const home = await openOutput(run.id, history).catch((error) =>
    warn(`This run's branch and archive cannot be written here. ${messageOf(error)}`),
  )
  let obstacle: string | undefined

  const advance = (branch: string, to: Revision) => home?.repository.advance(branch, to, blobs).catch(messageOf)
  async function catchUp(event?: RunEvent): Promise<void> {
    const lines = history.takeLines()
    for (const line of lines) {
      const hasMoved = line.event === 'node_transition' ? line.to === 'done' : line.event !== 'node_attempt'
      if (hasMoved) obstacle = await advance(branchOf(run.id), history.head)
      if (line.event === 'node_transition' && line.to === 'failed') {
        const work = history.nodes.get(line.node_id)?.attempts.findLast((attempt) => attempt.work)?.work
        const refusal = work && (await advance(sideBranchOf(run.id, line.node_id), work))
        if (refusal) warn(refusal)
      }
      onLine(line, history)
    }
    if (lines.length > 0) home?.archive.addLines(lines)
    if (history.ending && event?.type === 'settled') home?.archive.writeSummary(history, event.spent)
  }

  try {
    await catchUp()
    for await (const event of events) {
      history.apply(event)
      await catchUp(event)
    }
  } finally {
    await events.return?.()
  }
  if (obstacle) warn(obstacle)
  return { history, folder: home?.archive.folder, isWhole: home !== undefined && !obstacle }
}
