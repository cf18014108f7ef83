import { CoppiceError } from '@coppice/actor-core'
import type { Backlog, GraphBranch, Position } from './checkpoint.js'
import { END, type GraphStructure, listOf, type Target } from './definition.js'
import type { Reachability } from './reachability.js'

export interface Facts {
  state(): Record<string, unknown>
  isReady(channel: string): boolean
}

const list = (names: Iterable<string>) => [...names].map((name) => JSON.stringify(name)).join(', ')

function targetsOf({ from, to, route }: GraphStructure['edges'][number], facts: Facts): readonly Target[] {
  if (!route) return to
  const targets = listOf(route(facts.state()))
  for (const target of targets) {
    const name = typeof target === 'object' ? target?.node : target
    if (target === END || (name !== END && to.includes(name))) continue
    throw new CoppiceError(
      'INVALID_ROUTE',
      `The route from ${list(from)} chose ${JSON.stringify(name)}, but its "to" has only ${list(to)}.`,
    )
  }
  return targets
}

export const joinKey = ({ from, to }: Backlog['joins'][number][0]) => JSON.stringify([from, to])

/** Decides the next superstep, once the updates of `ran` have been folded in. */
export function schedule(
  structure: GraphStructure,
  reachability: Reachability,
  before: Backlog,
  ran: string[],
  facts: Facts,
): Position {
  const due = new Map(before.waiting)
  const sent: GraphBranch[] = []
  const justLedTo = new Set<string>()
  function follow(edge: GraphStructure['edges'][number]): void {
    for (const target of targetsOf(edge, facts)) {
      if (typeof target === 'object') sent.push({ node: target.node, input: target.input })
      else if (target !== END) {
        due.set(target, [...new Set([...(due.get(target) ?? []), ...edge.from])])
        justLedTo.add(target)
      }
    }
  }
  const isOpen = (node: string) => {
    const channel = structure.nodes.get(node)?.waitFor
    return channel === undefined || facts.isReady(channel)
  }
  const withSent = (nodes: string[]) => [...new Set([...nodes, ...sent.map(({ node }) => node)])]

  for (const edge of structure.edges) if (edge.from.length === 1 && ran.includes(edge.from[0] as string)) follow(edge)

  const begun = new Map(before.joins.map(([join, arrived]) => [joinKey(join), arrived]))
  const joins: Backlog['joins'] = []
  const moving = withSent([...due.keys()].filter(isOpen))
  for (const edge of structure.edges.filter(({ from }) => from.length > 1)) {
    const { from, to } = edge
    const arrived = from.filter((node) => ran.includes(node) || begun.get(joinKey(edge))?.includes(node))
    // A source that is in a loop of its own will arrive again, and the others will not: the join waits for its last.
    const coming = from.filter((node) => reachability.canReach(moving, node, to)).length
    if (arrived.length === from.length && (coming === 0 || coming === from.length)) follow(edge)
    else if (arrived.length > 0) joins.push([{ from, to }, arrived])
  }

  // A node waits while work can still come along an edge that has not yet led to it. So it runs once, however unequal
  // the branches before it are.
  const open = [...due.keys()].filter(isOpen)
  const clearOf = (live: string[]) =>
    open.filter(
      (node) =>
        ![...reachability.sourcesOf(node)].some(
          (source) => !due.get(node)?.includes(source) && reachability.canReach(live, source, [node]),
        ),
    )
  // If nothing else can run, a shut gate is not waited for; and of nodes that wait for each other, the newest go first.
  const choices = [
    clearOf(withSent([...due.keys()])),
    ...(sent.length > 0 ? [] : [clearOf(open), open.filter((node) => justLedTo.has(node)), open]),
  ]
  const starting = choices.find((nodes) => nodes.length > 0) ?? []

  const order = new Map([...structure.nodes.keys()].map((node, index) => [node, index]))
  const next = [...starting.map((node) => ({ node })), ...sent].sort(
    (a, b) => (order.get(a.node) as number) - (order.get(b.node) as number),
  )
  return { next, waiting: [...due].filter(([node]) => !starting.includes(node)), joins }
}

/** With nothing left to run, whatever still waits will never run. That is an error, and never a silent end. */
export function assertNothingWaits({ name, nodes }: GraphStructure, { waiting, joins }: Backlog): void {
  const problems = [
    ...joins.map(
      ([{ from, to }, arrived]) =>
        `the join to ${list(to)} heard from ${list(arrived)}, but never from ${list(from.filter((node) => !arrived.includes(node)))}`,
    ),
    ...waiting.map(
      ([node]) =>
        `${list([node])} waited for the channel ${JSON.stringify(nodes.get(node)?.waitFor)}, which never became ready`,
    ),
  ]
  if (problems.length === 0) return
  const remedy = 'If a branch may be skipped, give it an edge of its own, and leave it out of the join.'
  throw new CoppiceError(
    'JOIN_INCOMPLETE',
    `The graph ${name} has nothing left to run: ${problems.join('; ')}. ${remedy}`,
  )
}
