import type { GraphStructure } from './definition.js'

/** Answers where work can still get to. */
export class Reachability {
  readonly #sources = new Map<string, Set<string>>()
  readonly #known = new Map<string, Set<string>>()

  constructor({ edges }: GraphStructure) {
    for (const { from, to } of edges) {
      for (const target of to) this.#sources.set(target, new Set([...this.sourcesOf(target), ...from]))
    }
  }

  /** The nodes that have an edge to `node`. */
  sourcesOf(node: string): ReadonlySet<string> {
    return this.#sources.get(node) ?? new Set()
  }

  /** Whether any of `live` is `goal`, or can lead to it without going through one of `avoid`. */
  canReach(live: readonly string[], goal: string, avoid: readonly string[]): boolean {
    const key = JSON.stringify([goal, avoid])
    let upstream = this.#known.get(key)
    if (!upstream) {
      // A Set visits what is added to it on the way.
      upstream = new Set(avoid.includes(goal) ? [] : [goal])
      for (const node of upstream)
        for (const source of this.sourcesOf(node)) if (!avoid.includes(source)) upstream.add(source)
      this.#known.set(key, upstream)
    }
    return live.some((node) => upstream.has(node))
  }
}
