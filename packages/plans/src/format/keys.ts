// The keys that the schema of a plan does not judge: unknown ones, and those that may only warn.
import { closest, distance } from 'fastest-levenshtein'
import type { z } from 'zod'
import type { Path } from './source.js'

export type PlanFinding = { path: Path; message: string; severity?: 'warning' }
export type Fields = Record<string, unknown>

/** What people write who have used other tools. */
const OTHER_NAMES = new Map(
  Object.entries({
    depends_on: ['deps', 'dependencies', 'needs', 'after', 'requires'],
    touches: ['files', 'paths'],
    done_when: ['gates', 'checks', 'tests'],
    deliverable: ['description', 'goal', 'prompt', 'task'],
    max_ralph_iters: ['attempts', 'max_attempts', 'max_iters', 'retries'],
    id: ['name'],
    nodes: ['tasks', 'steps'],
  }).flatMap(([key, names]) => names.map((name) => [name, key])),
)

const lettersOf = (key: string) => key.toLowerCase().replace(/[-_.\s]/g, '')

export function* unknownKeys(fields: Fields, known: string[], path: Path): Generator<PlanFinding> {
  for (const key of Object.keys(fields).filter((each) => !known.includes(each))) {
    // To ignore `dependsOn` would run the plan out of order.
    const meant = known.find((each) => lettersOf(each) === lettersOf(key) && !Object.hasOwn(fields, each))
    if (meant) {
      yield { path: [...path, key], message: `is not a known key. Write it as "${meant}"` }
      continue
    }
    const plain = key
      .slice(0, 100)
      .replace(/\B[A-Z](?=[a-z])/g, '_$&')
      .toLowerCase()
    const likely = OTHER_NAMES.get(plain) ?? closest(plain, known)
    const isLikely = known.includes(likely) && (OTHER_NAMES.has(plain) || distance(plain, likely) <= likely.length / 2)
    const message = `is not a known key, and is ignored${isLikely ? `. Did you mean "${likely}"?` : ''}`
    yield { severity: 'warning', path: [...path, key], message }
  }
}

/** Reads the keys of `shape` that are there. A value that does not fit is left out; of a list, only the items that do not. */
export function readOptional<Shape extends Record<string, z.ZodType>>(fields: Fields, shape: Shape, path: Path) {
  const values: { [Key in keyof Shape]?: z.infer<Shape[Key]> } = {}
  const findings: PlanFinding[] = []
  for (const [key, schema] of Object.entries(shape).filter(([each]) => Object.hasOwn(fields, each))) {
    const given = fields[key]
    const { data, error } = schema.safeParse(given)
    const issues = error?.issues ?? []
    for (const issue of issues) {
      const place = [...path, key, ...issue.path] as Path
      findings.push({ severity: 'warning', path: place, message: `${issue.message}. It is ignored` })
    }
    const unfit = new Set(issues.map((issue) => issue.path[0]))
    const value = error && Array.isArray(given) ? schema.safeParse(given.filter((_, at) => !unfit.has(at))).data : data
    if (value !== undefined) Object.assign(values, { [key]: value })
  }
  return { values, findings }
}
