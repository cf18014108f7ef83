import { END, type Shape, START } from './definition.js'

type Link = readonly [from: string, to: string]

function linksOf({ edges }: Shape): Link[] {
  return edges.flatMap(({ from, to }) =>
    from.flatMap((source) => to.filter((target) => target !== END).map((target): Link => [source, target])),
  )
}

/** `origin`, and everything that `links` lead to from there. */
function reachable(origin: string, links: Link[]): Set<string> {
  const onward = new Map<string, string[]>()
  for (const [from, to] of links) onward.set(from, [...(onward.get(from) ?? []), to])
  const found = new Set([origin])
  for (const node of found) for (const next of onward.get(node) ?? []) found.add(next)
  return found
}

/** The links that close a loop: in a walk from the start, they lead back to a node on the way there. */
function loopLinks(links: Link[]): Set<Link> {
  const closing = new Set<Link>()
  const state = new Map<string, 'on the way' | 'left'>()
  function walk(node: string): void {
    state.set(node, 'on the way')
    for (const link of links.filter(([from]) => from === node)) {
      if (state.get(link[1]) === 'on the way') closing.add(link)
      else if (!state.has(link[1])) walk(link[1])
    }
    state.set(node, 'left')
  }
  walk(START)
  return closing
}

/**
 * For each node, the others that are upstream of it: from them, work may still arrive in this same round. A loop that
 * the node is itself part of leads to its next round, and does not count.
 */
export function upstreamOf(shape: Shape): Map<string, Set<string>> {
  const links = linksOf(shape)
  const closing = loopLinks(links)
  const backwards = (some: Link[]) => some.map(([from, to]): Link => [to, from])

  // A loop is its head, and whatever can get to a link that closes it without passing that head.
  const loops = new Map<string, Set<string>>()
  for (const [tail, head] of closing) {
    const body = reachable(tail, backwards(links.filter(([, to]) => to !== head)))
    loops.set(head, new Set([head, ...body, ...(loops.get(head) ?? [])]))
  }

  return new Map(
    [...shape.nodes.keys()].map((node) => {
      const thisRound = links.filter((link) => !(closing.has(link) && loops.get(link[1])?.has(node)))
      const upstream = reachable(node, backwards(thisRound))
      upstream.delete(node)
      return [node, upstream]
    }),
  )
}
