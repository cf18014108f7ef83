import { InputError } from '@coppice/actor-core'
import { CHECKPOINT_STEP, type Checkpoint } from '@coppice/graph'
import { PLAN_ACTOR, PLANNER_ACTOR } from '@coppice/plans'
import {
  codeWarningsOf,
  DIMENSIONS,
  flagsToGoOn,
  preview,
  type RunHistory,
  type Spent,
  type Stored,
  toSpent,
} from '@coppice/supervisor'
import type { GraphStep, NodeDetail, RunPicture } from './api.js'
import { modelCallsIn } from './node-output.js'
import { toRow } from './rows.js'
import { asText, MAX_VALUE_BYTES, summarise, warningsOf } from './words.js'

const SPENDING_POINTS = 300
const EVENTS_SHOWN = 200
const WARNINGS_SHOWN = 3
const STEPS_SHOWN = 200
const STEP_VALUE_CHARS = 2_000

/** What the console tells of one run, as of any event of its journal. */
export class RunProjection {
  readonly history: RunHistory
  #indexed: readonly Stored[] = []
  #count = 0
  #byNode = new Map<string, Stored[]>()
  #charges: Stored<'charged'>[] = []
  /** The event at which each node showed itself to be a loop, or a graph. */
  #kinds = { loops: new Map<string, number>(), graphs: new Map<string, number>() }

  constructor(history: RunHistory) {
    this.history = history
  }

  /** Reads the journal's news. Gives the event to show the run as of: `at`, if there is one that late. */
  async upTo(at: number | undefined): Promise<number> {
    await this.history.catchUp()
    const { events } = this.history
    if (events !== this.#indexed) this.#reset(events)
    for (const event of events.slice(this.#count)) this.#index(event)
    this.#count = events.length
    return Math.min(at ?? events.length, events.length)
  }

  /** Gives nothing if the caller has it all. */
  async picture(seq: number, since: string | undefined): Promise<RunPicture | undefined> {
    const { events } = this.history
    const [first, event] = [events[0] as Stored<'spawned'>, events[seq - 1] as Stored]
    const versionAt = (each: number) => `${each}-${events[each - 1]?.at}-${first.at}`
    const [had = '', hadEvents] = since?.split('/') ?? []
    const known = had === versionAt(Number.parseInt(had, 10)) ? Number.parseInt(had, 10) : undefined
    if (known === seq && Number(hadEvents) === events.length) return undefined

    const { view: whole, nodes } = await this.history.outlineAt(seq)
    const { nodes: notable, spent: _, ...view } = whole
    const views = new Map(notable.map((node) => [node.id, node]))
    const flags = first.actor === PLANNER_ACTOR ? undefined : flagsToGoOn(whole)
    const changed = known !== undefined && known <= seq ? this.#changedBetween(known, seq) : undefined
    const soFar = (kind: Map<string, number>) => [...kind].filter(([, at]) => at <= seq).map(([id]) => id)
    const about = 'node' in event ? `#${event.node} ` : ''
    return {
      ...view,
      version: `${versionAt(seq)}/${events.length}`,
      isWhole: !changed,
      origin: first.at,
      rows: nodes
        .filter(({ id }) => changed?.has(id) ?? true)
        .map((node) => toRow(node, this.#eventsOf(node.id, seq), views.get(node.id), first.at)),
      actor: first.actor,
      events: events.length,
      event: { at: event.at, summary: about + summarise(await this.history.open(event, 0)) },
      deadline: notable[0]?.deadline,
      goOn: flags && `coppice run ${first.actor === PLAN_ACTOR ? 'graph.json' : 'APP'} ${flags.join(' ')}`,
      warnings: codeWarningsOf(whole).slice(0, WARNINGS_SHOWN),
      spending: this.#spending(seq),
      isPlan: first.actor === PLAN_ACTOR,
      loops: soFar(this.#kinds.loops),
      graphs: soFar(this.#kinds.graphs),
    }
  }

  async node(id: string, seq: number): Promise<NodeDetail> {
    const [found] = (await this.history.viewAt(seq, id)).nodes
    if (!found)
      throw new InputError('NODE_NOT_FOUND', `As of event ${seq}, this run has no node ${JSON.stringify(id)}.`)
    const { settled: _settled, progress: _progress, partial: _partial, ...node } = found
    const events = [...this.#eventsOf(id, seq)]
    const latest = async (type: Stored['type']): Promise<Record<string, unknown>> => {
      const event = events.findLast((each) => each.type === type)
      return event ? { ...(await this.history.open(event, MAX_VALUE_BYTES)) } : {}
    }
    const [{ task }, { value: progress }, { out, partial, error, verdict }] = await Promise.all([
      latest(found.continued ? 'continued' : 'spawned'),
      latest('progressed'),
      latest('settled'),
    ])
    const { lineage } = this.#kinds.loops.has(id) ? Object(progress) : { lineage: undefined }
    const values = {
      Error: error && (Object(error).stack ?? Object(error).message),
      Warnings: warningsOf(found).join('\n') || undefined,
      'Differs from its journal': found.diverged?.message,
      Output: out,
      Verdict: verdict,
      'Partial output': partial,
      Progress: lineage ? undefined : progress,
      // A plan's task is its file and its settings, which the plan's own view shows.
      Task: node.actor === PLAN_ACTOR ? undefined : task,
    }
    const told = events
      .slice(-EVENTS_SHOWN)
      .map(async (event) => ({ seq: event.seq, at: event.at, summary: summarise(await this.history.open(event, 0)) }))
    return {
      ...node,
      values: Object.entries(values).flatMap(([name, value]) =>
        value === undefined ? [] : [{ name, text: asText(value) }],
      ),
      modelCalls: modelCallsIn(events),
      events: await Promise.all(told),
      lineage: Array.isArray(lineage) ? lineage : undefined,
    }
  }

  /** The latest supersteps of a channel graph. */
  async steps(id: string, seq: number): Promise<GraphStep[]> {
    const steps: GraphStep[] = []
    for (const stored of this.#eventsOf(id, seq).filter(isCheckpoint).slice(-STEPS_SHOWN)) {
      const { value } = Object(await this.history.open(stored, MAX_VALUE_BYTES))
      const {
        step = (steps.at(-1)?.step ?? -1) + 1,
        ran = [],
        next = [],
        state = { state: value },
      }: Partial<Checkpoint> = Object(value)
      const values = Object.entries(state).map(([name, each]) => [name, asText(each, STEP_VALUE_CHARS)])
      steps.push({ seq: stored.seq, step, ran, next: next.map(({ node }) => node), values: Object.fromEntries(values) })
    }
    return steps
  }

  #reset(events: readonly Stored[]): void {
    this.#indexed = events
    this.#count = 0
    this.#byNode = new Map()
    this.#charges = []
    this.#kinds = { loops: new Map(), graphs: new Map() }
  }

  #index(event: Stored): void {
    if (!('node' in event)) return
    const earlier = this.#byNode.get(event.node) ?? []
    const { loops, graphs } = this.#kinds
    // A loop's first progress is small enough to be inline.
    const isFirstProgress = event.type === 'progressed' && !earlier.some(({ type }) => type === 'progressed')
    if (isFirstProgress && Array.isArray(Object(preview(event.value)).lineage)) loops.set(event.node, event.seq)
    if (isCheckpoint(event) && !graphs.has(event.node)) graphs.set(event.node, event.seq)
    if (event.type === 'charged') this.#charges.push(event)
    if (earlier.push(event) === 1) this.#byNode.set(event.node, earlier)
  }

  #eventsOf(id: string, seq: number): Stored[] {
    const events = this.#byNode.get(id) ?? []
    return seq === this.#count ? events : events.filter((event) => event.seq <= seq)
  }

  /** What a node spends shows in all its ancestors. */
  #changedBetween(from: number, to: number): Set<string> {
    const changed = new Set(this.history.events.slice(from, to).map((event) => ('node' in event ? event.node : '0')))
    for (const id of changed) changed.add((this.#byNode.get(id)?.[0] as Stored<'spawned'> | undefined)?.parent ?? id)
    return changed
  }

  #spending(seq: number): RunPicture['spending'] {
    const charges = this.#charges.filter((event) => event.seq <= seq)
    const stride = Math.ceil(charges.length / SPENDING_POINTS)
    const total: Spent = { tokens: 0, usd: 0, iterations: 0 }
    return charges.flatMap(({ at, amounts }, index) => {
      for (const dimension of DIMENSIONS) total[dimension] += amounts[dimension] ?? 0
      return (charges.length - 1 - index) % stride === 0 ? [[at, toSpent(total)] as [number, Spent]] : []
    })
  }
}

function isCheckpoint(event: Stored): boolean {
  return event.type === 'recorded' && event.name === CHECKPOINT_STEP && event.value !== undefined
}
