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

/** What a node was short of. A framework that wraps the error loses that, but a model call takes only these two. */
function dimensionsLacking({ settled }: NodeView) {
  const shortfall = settled?.status === 'down' ? settled.error?.shortfall : undefined
  return DIMENSIONS.filter((name) => (shortfall ? name in shortfall : name !== 'iterations'))
}

/** More money for the run may be no help to a child that has a limit of its own. */
function explainOwnLimit({ nodes }: RunView, pathOf: PathOf): string[] {
  for (const short of nodes.filter(isShortOfBudget)) {
    const lacking = dimensionsLacking(short)
    for (const node of pathOf(short)) {
      const name = lacking.find((each) => node.budget[each].limit !== null)
      if (!name) continue
      const limit = formatUsage({ [name]: node.budget[name].limit })
      return [
        `${nameOf(node)} has a limit of its own, ${limit}, which its parent gave it. If that is a fixed amount, raise it in the parent's code. --budget helps only if it is a share of the run's budget.`,
      ]
    }
  }
  return []
}

const RAISE_THE_BUDGET = 'Nothing was spent: the first call or child did not fit. The same budget again will not do.'

/** A run that goes on from another is left out, since the budget that is suggested for it is larger than it had. */
function paidForNothing({ spent, from, nodes: [root] }: RunView): boolean {
  const isOtherwiseLimited = root?.deadline !== undefined || root?.budget.iterations.limit !== null
  return spent.tokens === 0 && spent.usd === 0 && !from && !isOtherwiseLimited
}

/** An agent that was tried again, or whose result was judged valid, has dealt with the failures beneath it. */
const hasCoped = ({ settled, restarts }: NodeView) =>
  settled?.status === 'done' && (restarts > 0 || settled.verdict?.valid === true)

/** `--from` reuses a done agent whole, so a failure beneath one is not tried again. */
function failuresIn({ nodes }: RunView, pathOf: PathOf) {
  const unfinished = new Set(nodes.filter((node) => !hasFailed(node) && isShortOfBudget(node)).flatMap(pathOf))
  const isReused = (node: NodeView) =>
    node.settled?.status === 'done' && node.settled.verdict?.valid !== false && !unfinished.has(node)
  const keptBy = nodes
    .filter((node) => hasFailed(node) && ![nodes[0] as NodeView, ...pathOf(node)].some(hasCoped))
    .map((node) => pathOf(node).findLast(isReused))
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
  const lines = [...explainOwnLimit(view, pathOf), ...tooSmall]
  if (keptBy)
    lines.push(
      `${nameOf(keptBy)} is done, although a node beneath it failed. --from reuses a done agent as it is, and does not try that node again.`,
    )
  if (!flags && retried > 0)
    lines.push(
      `The run is done, but ${count(retried, 'node')} failed. If you want to try again, and reuse the rest: ${commandWith(flagsFrom(view))}`,
    )
  return [...lines, ...goOn]
}
