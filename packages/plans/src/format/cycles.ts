/**
 * Cycles among dependencies, each as a path that ends where it starts. No two share a node, so the report is no longer
 * than the plan. There is no recursion, since a chain may be as long as the plan.
 */
export function findCycles(dependencies: ReadonlyMap<string, readonly string[]>): string[][] {
  const cycles: string[][] = []
  const seen = new Set<string>()
  const path: { id: string; next: Iterator<string> }[] = []
  const depthOf = new Map<string, number>()

  function enter(id: string): void {
    seen.add(id)
    depthOf.set(id, path.length)
    path.push({ id, next: (dependencies.get(id) ?? []).values() })
  }

  function leaveFrom(depth: number): string[] {
    const ids = path.splice(depth).map(({ id }) => id)
    for (const id of ids) depthOf.delete(id)
    return ids
  }

  for (const start of dependencies.keys()) {
    if (!seen.has(start)) enter(start)
    for (let top = path.at(-1); top; top = path.at(-1)) {
      const { done, value: id } = top.next.next()
      if (done) leaveFrom(path.length - 1)
      else if (depthOf.has(id)) cycles.push([...leaveFrom(depthOf.get(id) as number), id])
      else if (!seen.has(id)) enter(id)
    }
  }
  return cycles
}
