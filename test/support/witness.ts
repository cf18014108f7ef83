import { existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'

/** What the apps in test/apps wrote with `witness`, from all their processes, in order. */
export function readWitness(folder) {
  const file = join(folder, 'witness.jsonl')
  if (!existsSync(file)) return []
  return readFileSync(file, 'utf8')
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line))
}

/**
 * Work that began after the journal had recorded its result. A step is named by the call that made it, and a leaf by
 * its node. Each execution notes the attempt that it was part of, so no clocks are compared.
 */
export function reruns(witnessed, events) {
  const attempts = new Map()
  const recordedIn = new Map()
  for (const event of events) {
    if (event.type === 'started') attempts.set(event.node, event.attempt)
    if (event.type === 'settled') recordedIn.set(`leaf ${event.node}`, attempts.get(event.node))
    if (event.effect === 'step') recordedIn.set(`step ${event.node} ${event.name}`, attempts.get(event.node))
  }
  const seen = new Set()
  return witnessed.filter(({ work, attempt }) => {
    const key = `${work} ${attempt}`
    const twice = seen.has(key)
    seen.add(key)
    return twice || attempt > recordedIn.get(work)
  })
}
