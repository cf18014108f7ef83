import { InputError } from '@coppice/actor-core'
import { type Cluster, type RunEvent, RunHistory, type RunSummary, type Stored } from '@coppice/supervisor'
import { PLAN_ACTOR } from '../records.js'
import { PlanHistory } from './history.js'
import { type PlanRecord, type PlanSummary, summarisePlan } from './report.js'

/** Reads a plan from its run's journal, as of any event. Going forward, it reads each event once. */
export class PlanReader {
  readonly #run: RunHistory
  #read: { events: readonly Stored[]; plan: PlanHistory } | undefined
  #latest: Promise<unknown> = Promise.resolve()

  constructor(run: RunHistory) {
    this.#run = run
  }

  /** `look` must copy whatever it keeps, since a later call changes the report. Default: as of now. */
  at<T>(seq: number | undefined, look: (record: PlanRecord) => T): Promise<T> {
    const readDiff = async (id: string) => Buffer.from(await this.#run.record.blobs.get(id)).toString()
    const result = this.#latest
      .then(() => this.#readUpTo(seq))
      .then(({ report, task }) => look({ report, definitions: task.nodes, readDiff }))
    this.#latest = result.catch(() => {})
    return result
  }

  /** All of it, as of now. */
  history(): Promise<PlanHistory> {
    return this.#readUpTo(undefined)
  }

  async #readUpTo(seq: number | undefined): Promise<PlanHistory> {
    const run = this.#run
    if (seq === undefined) await run.catchUp()
    const { events } = run
    if (this.#read?.events !== events || this.#read.plan.seq > (seq ?? events.length)) {
      const first = (await run.open(events[0] as Stored)) as RunEvent & { type: 'spawned' }
      if (first.actor !== PLAN_ACTOR) throw new InputError('NODE_NOT_FOUND', 'This run was not started from a plan.')
      this.#read = { events, plan: new PlanHistory(run.record.id, first) }
    }
    const { plan } = this.#read
    for (const event of events.slice(plan.seq, seq))
      plan.apply(await run.open(event, plan.needsValuesOf(event) ? undefined : 0))
    plan.takeEvents()
    return plan
  }
}

/** Adds to a list of runs how each plan among them stands. It may be asked again and again, and reads only what is new. */
export class PlanSummaries {
  readonly #cluster: Cluster
  /** By id and time of starting, since an id can be used again. */
  readonly #known = new Map<string, PlanReader | PlanSummary>()

  constructor(cluster: Cluster) {
    this.#cluster = cluster
  }

  addTo<Run extends RunSummary>(runs: Run[]): Promise<(Run & { plan?: PlanSummary })[]> {
    // A run can be removed while it is being listed.
    const withPlan = async (run: Run) => ({ ...run, plan: await this.#summaryOf(run).catch(() => undefined) })
    return Promise.all(runs.map((run) => (run.actor === PLAN_ACTOR ? withPlan(run) : run)))
  }

  async #summaryOf({ id, startedAt }: RunSummary): Promise<PlanSummary> {
    const key = `${id} ${startedAt}`
    const known = this.#known.get(key) ?? new PlanReader(new RunHistory(this.#cluster.record(id)))
    if (!(known instanceof PlanReader)) return known
    const summary = await known.at(undefined, ({ report }) => summarisePlan(report))
    this.#known.set(key, summary.outcome ? summary : known)
    return summary
  }
}
