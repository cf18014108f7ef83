import { CoppiceError } from '@coppice/actor-core'
import type { Branch, Position } from './checkpoint.js'
import { END, listOf, type Shape, type Target } from './definition.js'

export interface Facts {
  state(): Record<string, unknown>
  isReady(channel: string): boolean
}

const list = (names: Iterable<string>) => [...names].map((name) => JSON.stringify(name)).join(', ')

function targetsOf({ from, to, route }: Shape['edges'][number], facts: Facts): readonly Target[] {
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

/**
 * Decides the next superstep, once `ran` have been folded in. A node that edges lead to waits while work is still on
 * its way to it, so it runs once however unequal the branches before it are.
 */
export function schedule(
  shape: Shape,
  upstream: Map<string, Set<string>>,
  before: Position,
  ran: string[],
  facts: Facts,
): Position {
  const due = new Set(before.waiting)
  const joins = new Map(before.joins)
  const sent: Branch[] = []

  for (const [index, edge] of shape.edges.entries()) {
    const arrived = edge.from.filter((node) => ran.includes(node) || joins.get(index)?.includes(node))
    if (arrived.length < edge.from.length) {
      if (arrived.length > 0) joins.set(index, arrived)
      continue
    }
    joins.delete(index)
    for (const target of targetsOf(edge, facts)) {
      if (typeof target === 'object') sent.push({ node: target.node, input: target.input })
      else if (target !== END) due.add(target)
    }
  }

  const live = [...new Set([...due, ...sent.map(({ node }) => node)])]
  const open = [...due].filter((node) => {
    const channel = shape.nodes.get(node)?.waitFor
    return channel === undefined || facts.isReady(channel)
  })
  const clear = open.filter((node) => !live.some((other) => upstream.get(node)?.has(other)))
  // Nodes in one loop can each be upstream of another, and one behind a shut gate may never run.
  const starting = clear.length > 0 || sent.length > 0 ? clear : open

  const order = new Map([...shape.nodes.keys()].map((node, index) => [node, index]))
  const next = [...starting.map((node) => ({ node })), ...sent].sort(
    (a, b) => (order.get(a.node) as number) - (order.get(b.node) as number),
  )
  return { next, waiting: [...due].filter((node) => !starting.includes(node)), joins: [...joins] }
}

/** With nothing left to run, whatever still waits will never run. That is an error, and never a silent end. */
export function assertNothingWaits({ name, nodes, edges }: Shape, { waiting, joins }: Position): void {
  const problems = [
    ...joins.map(([index, arrived]) => {
      const { from, to } = edges[index] as Shape['edges'][number]
      return `the join to ${list(to)} heard from ${list(arrived)}, but never from ${list(from.filter((node) => !arrived.includes(node)))}`
    }),
    ...waiting.map(
      (node) =>
        `${list([node])} waited for the channel ${JSON.stringify(nodes.get(node)?.waitFor)}, which never became ready`,
    ),
  ]
  if (problems.length === 0) return
  const remedy = 'If a branch may be skipped, give it an edge of its own, and not a place in a join.'
  throw new CoppiceError(
    'JOIN_INCOMPLETE',
    `The graph ${name} has nothing left to run: ${problems.join('; ')}. ${remedy}`,
  )
}
