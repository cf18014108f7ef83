import { randomUUID } from 'node:crypto'
import { endsWithin, InfraError, parse } from '@coppice/actor-core'
import { PlanReader, PlanSummaries, summarisePlan } from '@coppice/plans'
import {
  applyCommand,
  type Cluster,
  commandSchema,
  type ListOptions,
  listRuns,
  openRun,
  RunHistory,
  type RunSummary,
  summariseRuns,
  surveyFleet,
} from '@coppice/supervisor'
import { type Context, Hono } from 'hono'
import { bodyLimit } from 'hono/body-limit'
import { z } from 'zod'
import type { RunListing } from './api.js'
import { streamText } from './node-output.js'
import { planNodeDetail, planPicture } from './plan-pictures.js'
import { noSuchRoute, refuse } from './refusals.js'
import { RunProjection } from './run-projection.js'

/** Each holds a whole journal. */
const RUNS_KEPT = 6
const MAX_ACTIVE_LISTED = 2_000
const MAX_BODY_BYTES = 2 ** 20
const REDIS_WITHIN_MS = 3_000

const whole = (most: number) => z.coerce.number().int().min(1).max(most)
const numberIn = <T>(c: Context, name: string, schema: z.ZodType<T>) =>
  parse(schema, c.req.query(name), 'INVALID_OPTION', `"${name}"`)

export function dataRoutes(cluster: Cluster): Hono {
  const projections = new Map<string, { projection: RunProjection; plan: PlanReader }>()
  const plans = new PlanSummaries(cluster)

  async function open(c: Context) {
    const id = c.req.param('id') as string
    const at = numberIn(c, 'at', whole(Number.MAX_SAFE_INTEGER).optional())
    const history = new RunHistory(cluster.record(id))
    const kept = projections.get(id) ?? { projection: new RunProjection(history), plan: new PlanReader(history) }
    projections.delete(id)
    projections.set(id, kept)
    if (projections.size > RUNS_KEPT) projections.delete(projections.keys().next().value as string)
    return { ...kept, seq: await kept.projection.upTo(at) }
  }

  /** The newest runs; and after them older ones that have not ended, since those are often the ones that wait for a person. */
  async function listings(options: ListOptions, withActive: boolean): Promise<RunListing[]> {
    const found = new Map<string, RunSummary>()
    for await (const run of listRuns(cluster, options)) found.set(run.id, run)
    const active = withActive ? [...(await cluster.runs.active()).keys()].slice(0, MAX_ACTIVE_LISTED) : []
    const older = await summariseRuns(
      cluster,
      active.filter((id) => !found.has(id)),
    )
    const runs = await plans.addTo([...found.values(), ...older])
    runs.sort((a, b) => b.startedAt - a.startedAt)
    return Promise.all(
      runs.map(async (run) => ({ ...run, questions: run.endedAt ? 0 : await cluster.record(run.id).countQuestions() })),
    )
  }

  return new Hono()
    .onError(refuse)
    .use(async (_, next) => {
      // The client would wait for Redis for ever, and a person would rather be told.
      if (!(await endsWithin(cluster.redis.ping(), REDIS_WITHIN_MS)))
        throw new InfraError('UNREACHABLE', 'The console cannot reach Redis.')
      await next()
    })
    .get('/runs', async (c) => {
      const [status, tags = []] = [c.req.query('status') as ListOptions['status'], c.req.queries('tag')]
      const options = {
        limit: numberIn(c, 'limit', whole(10_000).default(200)),
        status,
        tags: Object.fromEntries(tags.map((tag) => tag.split(/=(.*)/s, 2))),
      }
      return c.json(await listings(options, c.req.query('active') === 'all' && !status && tags.length === 0))
    })
    .get('/fleet', async (c) => c.json(await surveyFleet(cluster)))
    .get('/runs/:id', async (c) => {
      const { projection, plan, seq } = await open(c)
      const picture = await projection.picture(seq, c.req.query('since'))
      if (picture?.isPlan) picture.plan = await plan.at(seq, ({ report }) => summarisePlan(report))
      return picture ? c.json(picture) : c.body(null, 204)
    })
    .get('/runs/:id/nodes/:node', (c) =>
      open(c).then(async ({ projection, seq }) => c.json(await projection.node(c.req.param('node'), seq))),
    )
    .get('/runs/:id/nodes/:node/stream', async (c) => {
      const after = numberIn(c, 'after', whole(Number.MAX_SAFE_INTEGER).optional())
      const text = await streamText(openRun(cluster, c.req.param('id')), c.req.param('node'), after)
      return text ? c.json(text) : c.body(null, 204)
    })
    .get('/runs/:id/nodes/:node/steps', (c) =>
      open(c).then(async ({ projection, seq }) => c.json(await projection.steps(c.req.param('node'), seq))),
    )
    .get('/runs/:id/plan', (c) => open(c).then(async ({ plan, seq }) => c.json(await plan.at(seq, planPicture))))
    .get('/runs/:id/plan/:node', (c) =>
      open(c).then(async ({ plan, seq }) =>
        c.json(await plan.at(seq, (record) => planNodeDetail(record, c.req.param('node')))),
      ),
    )
    .post(
      '/runs/:id/control',
      bodyLimit({
        maxSize: MAX_BODY_BYTES,
        onError: (c) => c.json({ code: 'VALUE_TOO_LARGE', message: 'A command may have 1 MiB.' }, 413),
      }),
      async (c) => {
        const command = parse(
          commandSchema,
          await c.req.json().catch(() => undefined),
          'INVALID_MESSAGE',
          'The command',
        )
        await applyCommand(cluster, c.req.param('id'), randomUUID(), command)
        return c.json({ ok: true })
      },
    )
    .all('*', noSuchRoute)
}
