// The routes of a console that shows a plan's archive. There is no cluster and no journal, so it has only the plan view.
import { readFile } from 'node:fs/promises'
import { join } from 'node:path'
import { type Archive, PLAN_ACTOR, summarisePlan } from '@coppice/plans'
import { DIMENSIONS, runNotFound } from '@coppice/supervisor'
import { Hono } from 'hono'
import type { Fleet, PackedRow, RunListing, RunPicture, StreamText } from './api.js'
import { MAX_STREAM_CHARS } from './node-output.js'
import { planNodeDetail, planPicture } from './plan-pictures.js'
import { noSuchRoute, refuse } from './refusals.js'

function listingOf({ report, spent = { tokens: 0, usd: 0, iterations: 0 } }: Archive): RunListing {
  const { id, outcome, stopped, startedAt, nodes } = report
  const lastSeen = nodes.reduce((latest, node) => Math.max(latest, node.endedAt ?? node.startedAt ?? 0), startedAt)
  return {
    id,
    actor: PLAN_ACTOR,
    status: outcome ? (stopped ? 'down' : 'done') : 'paused',
    startedAt,
    endedAt: report.endedAt ?? lastSeen,
    nodes: nodes.length,
    spent,
    limit: {},
    valid: outcome?.startsWith('clean'),
    questions: 0,
    tags: {},
    plan: summarisePlan(report),
  }
}

function pictureOf({ id, actor, status, startedAt, endedAt = startedAt, spent, plan }: RunListing): RunPicture {
  const budget = Object.fromEntries(DIMENSIONS.flatMap((each) => (spent[each] ? [[each, [spent[each], 0, null]]] : [])))
  const root: PackedRow = ['0', null, 0, 'agent', actor, 'done', 0, endedAt - startedAt, [], null, 0, budget]
  return {
    ...{ id, actor, status, plan, rows: [root], origin: startedAt, isWhole: true, isPlan: true, isArchive: true },
    ...{ seq: 1, events: 1, version: 'archive', event: { at: endedAt, summary: '' } },
    ...{ questions: [], unserved: [], models: [], spending: [], loops: [], graphs: [] },
  }
}

export function archiveRoutes(archive: Archive): Hono {
  const listing = listingOf(archive)
  return new Hono()
    .onError(refuse)
    .get('/runs', (c) => c.json([listing]))
    .get('/fleet', (c) => c.json({ workers: [], backlog: [], activeRuns: 0 } satisfies Fleet))
    .use('/runs/:id/*', (c, next) =>
      c.req.param('id') === listing.id ? next() : Promise.reject(runNotFound(c.req.param('id'))),
    )
    .get('/runs/:id', (c) => (c.req.query('since') ? c.body(null, 204) : c.json(pictureOf(listing))))
    .get('/runs/:id/plan', (c) => c.json(planPicture(archive)))
    .get('/runs/:id/plan/:node', async (c) => c.json(await planNodeDetail(archive, c.req.param('node'))))
    .get('/runs/:id/nodes/:part/stream', async (c) => {
      const { report, folder } = archive
      const part = [report, ...report.nodes]
        .flatMap(({ transcript }) => transcript)
        .find(({ id }) => id === c.req.param('part'))
      if (!part || c.req.query('after')) return c.body(null, 204)
      const text = (await readFile(join(folder, part.id), 'utf8')).slice(-MAX_STREAM_CHARS)
      return c.json({ seq: 1, attempts: [{ attempt: 1, text }] } satisfies StreamText)
    })
    .all('*', noSuchRoute)
}
