import { wasCutShort } from '../attempt/warnings.js'
import { DIMENSIONS, leftOf, toUsage } from '../budget/amounts.js'
import { JournalReader } from '../journal/reader.js'
import type { RunRecord } from '../record/run-record.js'
import { requireEnded } from '../reuse/go-on.js'
import type { NodeView, RunView } from '../types/view.js'
import type { StartOptions } from './start.js'

const isCutShort = ({ settled }: NodeView) => settled?.status === 'done' && wasCutShort(settled)

export const isShortOfBudget = (node: NodeView) =>
  isCutShort(node) || (node.settled?.status === 'down' && node.settled.reason === 'budget-exhausted')

/** If the run ran out of something, what it had left would not do. This is as much again as it had. */
function budgetAgain({ nodes, from }: RunView, ranOut: boolean): string[] {
  const root = nodes[0] as NodeView
  const exhausted = ranOut || nodes.some(isShortOfBudget)
  const limits = DIMENSIONS.flatMap((dimension) => {
    const { limit, spent } = root.budget[dimension]
    if (!exhausted || limit === null) return []
    const again = Number((Math.max(limit, spent) + (from?.saved[dimension] ?? 0)).toFixed(9))
    return again > 0 ? [`${dimension}=${again}`] : []
  })
  const timedOut = root.deadline !== undefined && root.deadline <= (root.settledAt as number)
  return timedOut ? [...limits, `deadlineMs=${(root.deadline as number) - root.spawnedAt}`] : limits
}

/** The flags of `coppice run` that go on from a run which has ended. `ranOut` is for what the view cannot show. */
export function flagsFrom(view: RunView, ranOut = false): string[] {
  const budget = budgetAgain(view, ranOut)
  return ['--from', view.id, ...(budget.length > 0 ? ['--budget', budget.join(',')] : [])]
}

/** Those flags, if the run has ended down, invalid or cut short. */
export function flagsToGoOn(view: RunView, ranOut = false): string[] | undefined {
  const [root] = view.nodes
  const isBad = ({ settled }: NodeView) =>
    settled?.status === 'done' ? settled.verdict?.valid === false : settled !== undefined
  return root?.settled && (isBad(root) || view.nodes.some(isCutShort)) ? flagsFrom(view, ranOut) : undefined
}

/** The options that a run inherits from one that has ended, for a root that takes that run's work over by itself. */
export async function optionsLeftBy(old: RunRecord): Promise<StartOptions> {
  const { onExhausted, graceMs, maxDepth, maxNodes, tags } = await requireEnded(old)
  const [{ limit = {}, spent }, { nodes }] = await Promise.all([
    old.rootAccount(),
    new JournalReader(old).view({ previews: true }),
  ])
  const { deadline, settledAt = 0 } = nodes[0] as NodeView
  const time = deadline === undefined ? {} : { deadlineMs: Math.max(0, deadline - settledAt) }
  return {
    budget: { ...toUsage(leftOf(limit, spent)), ...time },
    onExhausted,
    graceMs,
    maxDepth,
    maxNodes,
    tags: tags && JSON.parse(tags),
  }
}
