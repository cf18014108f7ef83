import { formatPath } from '@coppice/actor-core'
import { closest, distance } from 'fastest-levenshtein'
import { findCycles } from './cycles.js'
import { MAX_PLAN_NODES, nodeSchema, type PlanNode, planSchema } from './schema.js'
import { type Path, placesIn, readSource } from './source.js'

/** Looking for the nearest id takes a pass over all of them, so it is done for only so many. */
const MAX_SUGGESTIONS = 100
const MAX_PROBLEMS = 50_000

export interface Problem {
  severity: 'error' | 'warning'
  line: number
  column: number
  /** Like `nodes[2].depends_on[0]`. */
  path: string
  message: string
}

export interface CheckedPlan {
  /** Left out if any problem is an error. */
  nodes?: PlanNode[]
  problems: Problem[]
}

type Finding = { path: Path; message: string; severity?: 'warning' }
type Fields = Record<string, unknown>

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

const quote = (text: string) => JSON.stringify(text.slice(0, 100))
const isFields = (value: unknown): value is Fields =>
  typeof value === 'object' && value !== null && !Array.isArray(value)
const textsIn = (list: unknown) =>
  (Array.isArray(list) ? [...list.entries()] : []).filter(
    (entry): entry is [number, string] => typeof entry[1] === 'string',
  )

function* unknownKeys(fields: Fields, known: string[], path: Path): Generator<Finding> {
  for (const key of Object.keys(fields).filter((each) => !known.includes(each))) {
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

function* repeats(list: unknown, path: Path): Generator<Finding> {
  const seen = new Set<string>()
  for (const [index, text] of textsIn(list)) {
    if (seen.has(text))
      yield { path: [...path, index], message: `is a duplicate: ${quote(text)} is already in this list` }
    seen.add(text)
  }
}

/** These look at whatever is there, so that a node of the wrong shape does not hide the problems between nodes. */
function* crossChecks(nodes: [number, Fields][]): Generator<Finding> {
  const firsts = new Map<string, [number, Fields]>()
  for (const [index, node] of nodes) {
    yield* unknownKeys(node, Object.keys(nodeSchema.shape), ['nodes', index])
    for (const key of ['depends_on', 'touches']) yield* repeats(node[key], ['nodes', index, key])
    if (typeof node.id !== 'string') continue
    const [first] = firsts.get(node.id) ?? []
    if (first === undefined) firsts.set(node.id, [index, node])
    else
      yield {
        path: ['nodes', index, 'id'],
        message: `is a duplicate: nodes[${first}] also has the id ${quote(node.id)}`,
      }
  }

  const ids = [...firsts.keys()].filter((id) => id.length <= 64)
  let suggestions = 0
  for (const [index, node] of nodes) {
    for (const [position, id] of textsIn(node.depends_on).filter(([, each]) => !firsts.has(each))) {
      const others = suggestions++ < MAX_SUGGESTIONS ? ids.filter((each) => each !== node.id) : []
      const hint = others.length > 0 ? `. Did you mean ${quote(closest(id.slice(0, 64), others))}?` : ''
      yield {
        path: ['nodes', index, 'depends_on', position],
        message: `is an unknown dependency: no node has the id ${quote(id)}${hint}`,
      }
    }
  }

  const dependencies = new Map(
    [...firsts].map(([id, [, node]]) => [id, textsIn(node.depends_on).map(([, each]) => each)]),
  )
  for (const cycle of findCycles(dependencies)) {
    const [index] = firsts.get(cycle[0] as string) as [number, Fields]
    yield { path: ['nodes', index, 'depends_on'], message: `makes a cycle: ${cycle.join(' -> ')}` }
  }
}

/** With YAML's anchors, a small file can stand for a huge plan. */
function oversize(list: unknown[]): string | undefined {
  if (list.length > MAX_PLAN_NODES) return `has ${list.length} nodes, and the limit is 10,000`
  const sizeOf = (value: unknown) => (Array.isArray(value) ? value.length : 1)
  const entries = list
    .filter(isFields)
    .reduce((sum, node) => Object.values(node).reduce<number>((inner, value) => inner + sizeOf(value), sum), 0)
  return entries > 2_000_000 ? 'has more than 2,000,000 entries in its lists' : undefined
}

function inspect(value: unknown): { nodes?: PlanNode[]; findings: Finding[] } {
  const top = isFields(value) ? value : {}
  const list: unknown[] = Array.isArray(top.nodes) ? top.nodes : []
  const tooLarge = oversize(list)
  if (tooLarge) return { findings: [{ path: ['nodes'], message: tooLarge }] }

  const { data, error } = planSchema.safeParse(value)
  const findings = [
    ...(error?.issues ?? []).map(({ path, message }) => ({ path: path as Path, message })),
    ...unknownKeys(top, Object.keys(planSchema.shape), []),
    ...crossChecks([...list.entries()].filter((entry): entry is [number, Fields] => isFields(entry[1]))),
  ] as Finding[]
  return { nodes: findings.every(({ severity }) => severity) ? data?.nodes : undefined, findings }
}

/** Every problem of a plan at once, in the order of the file. */
export function checkPlan(text: string, language: 'json' | 'yaml'): CheckedPlan {
  const { value, errors, offsetOf } = readSource(text, language)
  const { nodes, findings } = errors.length > 0 ? { nodes: undefined, findings: [] } : inspect(value)
  if (errors.length === 0 && findings.length === 0) return { nodes, problems: [] }

  const placeOf = placesIn(text)
  const worstFirst = findings.toSorted((a, b) => Number(a.severity !== undefined) - Number(b.severity !== undefined))
  const problems: Problem[] = [
    ...errors.map(({ offset, message }) => ({ severity: 'error' as const, ...placeOf(offset), path: '', message })),
    ...worstFirst.slice(0, MAX_PROBLEMS).map(({ path, message, severity = 'error' as const }) => ({
      severity,
      ...placeOf(offsetOf(path)),
      path: path.length > 0 ? formatPath([...path]) : 'the plan',
      message,
    })),
  ]
  return { nodes, problems: problems.sort((a, b) => a.line - b.line || a.column - b.column) }
}
