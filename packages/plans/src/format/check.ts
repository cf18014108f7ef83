import { formatPath } from '@coppice/actor-core'
import { closest } from 'fastest-levenshtein'
import { hiddenFailureIn } from '../shell/hidden-failure.js'
import { findCycles } from './cycles.js'
import { type Fields, type PlanFinding, readOptional, unknownKeys } from './keys.js'
import {
  MAX_PLAN_NODES,
  nodeExtrasShape,
  nodeSchema,
  type PlanNode,
  type PlanSettings,
  planSchema,
  settingsShape,
} from './schema.js'
import { type Path, placesIn, readSource } from './source.js'

/** Looking for the nearest id takes a pass over all of them, so it is done for only so many. */
const MAX_SUGGESTIONS = 100
const MAX_PROBLEMS = 50_000
const PLAN_KEYS = Object.keys({ ...planSchema.shape, ...settingsShape })
const NODE_KEYS = Object.keys({ ...nodeSchema.shape, ...nodeExtrasShape })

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
  settings?: PlanSettings
  problems: Problem[]
}

const quote = (text: string) => JSON.stringify(text.slice(0, 100))
const isFields = (value: unknown): value is Fields =>
  typeof value === 'object' && value !== null && !Array.isArray(value)
const textsIn = (list: unknown) =>
  (Array.isArray(list) ? [...list.entries()] : []).filter(
    (entry): entry is [number, string] => typeof entry[1] === 'string',
  )

function* repeats(list: unknown, path: Path): Generator<PlanFinding> {
  const seen = new Set<string>()
  for (const [index, text] of textsIn(list)) {
    if (seen.has(text))
      yield { path: [...path, index], message: `is a duplicate: ${quote(text)} is already in this list` }
    seen.add(text)
  }
}

/** These look at whatever is there, so that a node of the wrong shape does not hide the problems between nodes. */
function* crossChecks(nodes: [number, Fields][]): Generator<PlanFinding> {
  const firsts = new Map<string, [number, Fields]>()
  for (const [index, node] of nodes) {
    yield* unknownKeys(node, NODE_KEYS, ['nodes', index])
    for (const [position, gate] of textsIn(node.done_when)) {
      const message = hiddenFailureIn(gate)
      if (message) yield { severity: 'warning', path: ['nodes', index, 'done_when', position], message }
    }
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
    for (const [position, id] of textsIn(node.supersedes).filter(([, each]) => !firsts.has(each) || each === node.id)) {
      const message = `is ignored: no other node has the id ${quote(id)}`
      yield { severity: 'warning', path: ['nodes', index, 'supersedes', position], message }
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

function inspect(value: unknown): Omit<CheckedPlan, 'problems'> & { findings: PlanFinding[] } {
  const top = isFields(value) ? value : {}
  const list: unknown[] = Array.isArray(top.nodes) ? top.nodes : []
  const tooLarge = oversize(list)
  if (tooLarge) return { findings: [{ path: ['nodes'], message: tooLarge }] }

  const { data, error } = planSchema.safeParse(value)
  const settings = readOptional(top, settingsShape, [])
  const extras = list.map((node, index) => readOptional(isFields(node) ? node : {}, nodeExtrasShape, ['nodes', index]))
  const findings = [
    ...(error?.issues ?? []).map(({ path, message }) => ({ path: path as Path, message })),
    ...[settings, ...extras].flatMap((read) => read.findings),
    ...unknownKeys(top, PLAN_KEYS, []),
    ...crossChecks([...list.entries()].filter((entry): entry is [number, Fields] => isFields(entry[1]))),
  ] as PlanFinding[]
  if (!data || findings.some(({ severity }) => !severity)) return { findings }
  const nodes = data.nodes.map((node, index) => ({ ...node, ...extras[index]?.values }))
  return { nodes, settings: settings.values, findings }
}

/** Every problem of a plan at once, in the order of the file. */
export function checkPlan(text: string, language: 'json' | 'yaml'): CheckedPlan {
  const { value, errors, offsetOf } = readSource(text, language)
  const { findings, ...plan } = errors.length > 0 ? { findings: [] } : inspect(value)
  if (errors.length === 0 && findings.length === 0) return { ...plan, problems: [] }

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
  return { ...plan, problems: problems.sort((a, b) => a.line - b.line || a.column - b.column) }
}

/** The nodes of a plan that has been run, by this version's rules or an earlier one's. It may be JSON or YAML. */
export function readAcceptedPlan(text: string): PlanNode[] | undefined {
  const { value = readSource(text, 'yaml').value } = readSource(text, 'json')
  return planSchema.safeParse(value).data?.nodes
}
