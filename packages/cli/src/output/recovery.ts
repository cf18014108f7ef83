// What to tell a person about a run that has ended, if all or a part of it has failed.
import {
  DIMENSIONS,
  flagsFrom,
  flagsToGoOn,
  formatUsage,
  isShortOfBudget,
  type NodeView,
  type RunView,
} from '@coppice/supervisor'
import { PLAN_ACTOR_NAME, PLANNER_ACTOR_NAME } from '../plans/flags.js'
import { count, oneLine } from './terminal.js'

/** Gives a node and those above it, nearest first. It leaves out the root, which `--from` always runs again. */
type PathOf = (node: NodeView | undefined) => NodeView[]

function pathsIn({ nodes }: RunView): PathOf {
  const byId = new Map(nodes.map((node) => [node.id, node]))
  const pathOf: PathOf = (node) => (!node || node.parent === null ? [] : [node, ...pathOf(byId.get(node.parent))])
  return pathOf
}

const nameOf = ({ label, id }: NodeView) => `${oneLine(label)} #${id}`

const hasFailed = ({ settled }: NodeView) => settled?.status === 'down' && settled.reason !== 'cancelled'

const limitsOf = ({ budget }: NodeView) =>
  DIMENSIONS.flatMap((name) => (budget[name].limit === null ? [] : formatUsage({ [name]: budget[name].limit })))

/** More money for the run is no help to a child that has a limit of its own. */
function explainOwnLimit({ nodes }: RunView, pathOf: PathOf): string | undefined {
  const limited = nodes
    .filter(isShortOfBudget)
    .flatMap(pathOf)
    .find((node) => limitsOf(node).length > 0)
  if (!limited) return undefined
  return `${nameOf(limited)} has a limit of its own, ${limitsOf(limited).join(', ')}, from the "budget" that its parent gave it. If that amount is fixed in the parent's code, raise it there: --budget raises only the run's limit.`
}

const RAISE_THE_BUDGET = 'This budget was too small for even one paid call. Raise the amount in the command below.'

const paidForNothing = ({ spent, nodes: [root] }: RunView) =>
  spent.tokens === 0 && spent.usd === 0 && root?.deadline === undefined && root?.budget.iterations.limit === null

/** `--from` reuses a done agent whole, so a failure beneath one is not tried again. */
function failuresIn({ nodes }: RunView, pathOf: PathOf) {
  const unfinished = new Set(nodes.filter((node) => !hasFailed(node) && isShortOfBudget(node)).flatMap(pathOf))
  const isReused = (node: NodeView) =>
    node.settled?.status === 'done' && node.settled.verdict?.valid !== false && !unfinished.has(node)
  const keptBy = nodes.filter(hasFailed).map((node) => pathOf(node).findLast(isReused))
  return { retried: keptBy.filter((agent) => !agent).length, keptBy: keptBy.find(Boolean) }
}

/** `again` is the command that ran it, if that is known. `ranOut` is for a lack of budget that the view cannot show. */
export function howToGoOn(view: RunView, again: string | undefined, ranOut?: boolean): string[] {
  const [root] = view.nodes
  if (!root?.settled || root.actor === PLANNER_ACTOR_NAME) return []
  const isPlan = root.actor === PLAN_ACTOR_NAME
  const commandWith = (flags: string[]) =>
    (again ?? `coppice run ${isPlan ? 'graph.json' : 'APP'} --id ${view.id}`).replace(
      ` --id ${view.id}`,
      () => ` ${flags.join(' ')}`,
    )
  const flags = flagsToGoOn(view, ranOut)
  const goOn = flags ? [`To go on without paying for its finished work again: ${commandWith(flags)}`] : []
  const tooSmall = flags?.includes('--budget') && paidForNothing(view) ? [RAISE_THE_BUDGET] : []
  if (isPlan) return [...tooSmall, ...goOn]

  const pathOf = pathsIn(view)
  const { retried, keptBy } = failuresIn(view, pathOf)
  const lines = [explainOwnLimit(view, pathOf) ?? tooSmall].flat()
  if (keptBy)
    lines.push(
      `${nameOf(keptBy)} is done, although a node beneath it failed. --from would reuse it as it is, and not try that node again.`,
    )
  if (!flags && retried > 0)
    lines.push(
      `The run is done, but ${count(retried, 'node')} failed. To try again, and reuse the rest: ${commandWith(flagsFrom(view))}`,
    )
  return [...lines, ...goOn]
}
