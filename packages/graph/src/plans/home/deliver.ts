import { messageOf } from '@coppice/actor-core'
import type { Blobs, Run, RunEvent } from '@coppice/supervisor'
import { Chronicle, type Line } from '../chronicle.js'
import { branchOf, type Revision, sideBranchOf } from '../records.js'
import { Archive } from './archive.js'
import { Repository } from './repository.js'

export interface DeliveryOptions {
  blobs: Pick<Blobs, 'get'>
  signal?: AbortSignal
  onLine(line: Line, chronicle: Chronicle): void
  warn(message: string): void
}

export interface Delivery {
  chronicle: Chronicle
  /** The archive's folder. Left out on a machine that does not have the repository. */
  folder?: string
  /** Whether the branch has all the work that was merged. */
  isWhole: boolean
}

async function openHome(runId: string, chronicle: Chronicle) {
  const { home, site } = chronicle.task
  const repository = await Repository.open(home.repo)
  if (!(await repository.has(site.base.commit)))
    throw new Error(`${home.repo} is not the repository that it started from.`)
  return { repository, archive: new Archive(runId, chronicle) }
}

/**
 * Follows a plan's run to its end, and keeps its branches and its archive in step with the journal. The journal is the
 * record, so this can be stopped at any moment and started again, from the top.
 */
export async function deliver(run: Run, { blobs, signal, onLine, warn }: DeliveryOptions): Promise<Delivery> {
  const events = run.events({ signal })
  const chronicle = new Chronicle(run.id, (await events.next()).value)
  const home = await openHome(run.id, chronicle).catch((error) =>
    warn(`This run's branch and archive cannot be written here. ${messageOf(error)}`),
  )
  let obstacle: string | undefined

  const advance = (branch: string, to: Revision) => home?.repository.advance(branch, to, blobs).catch(messageOf)
  async function catchUp(event?: RunEvent): Promise<void> {
    const lines = chronicle.takeLines()
    for (const line of lines) {
      const hasMoved = line.event === 'node_transition' ? line.to === 'done' : line.event !== 'node_attempt'
      if (hasMoved) obstacle = await advance(branchOf(run.id), chronicle.head)
      if (line.event === 'node_transition' && line.to === 'failed') {
        const work = chronicle.nodes.get(line.node_id)?.attempts.findLast((attempt) => attempt.work)?.work
        const refusal = work && (await advance(sideBranchOf(run.id, line.node_id), work))
        if (refusal) warn(refusal)
      }
      onLine(line, chronicle)
    }
    if (lines.length > 0) home?.archive.addLines(lines)
    if (chronicle.ending && event?.type === 'settled') home?.archive.writeSummary(chronicle, event.spent)
  }

  try {
    await catchUp()
    for await (const event of events) {
      chronicle.apply(event)
      await catchUp(event)
    }
  } finally {
    await events.return?.()
  }
  if (obstacle) warn(obstacle)
  return { chronicle, folder: home?.archive.folder, isWhole: home !== undefined && !obstacle }
}
