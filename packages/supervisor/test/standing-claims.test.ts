import { Cluster } from '@coppice/supervisor'
import { exportRun } from '@coppice/supervisor/storage/transfer'
import { expect, onTestFinished, test } from 'vitest'
import { checkRun, snapshot } from '#support/checkers'
import { openTestbed } from '#support/in-process'
import { collect, journalOf } from '#support/waiting'
import { agent, echo, leaf } from './actors'
import { claim, specOf, startRaw } from './raw-record'

const stand = { ...claim('executor', '2'), key: 'secret-key', stands: true }
const spawn = (call, more = {}, kind = 'executor') => ({
  type: 'spawn',
  node: '0',
  attempt: 1,
  call,
  spec: specOf(kind, more),
})
const childrenOf = async (cluster, id) =>
  (await checkRun(cluster, id)).nodes.slice(1).map(({ state, lease }) => lease ?? state)

test('a standing claim gets one leaf, in the commit that spawns it, and no more if that batch is sent again', async () => {
  const { cluster } = await openTestbed()
  const { id, commit, again } = await startRaw(cluster, {})
  const ops = [stand, spawn(1), spawn(2)]
  expect((await commit(...ops)).notices).toMatchObject({ mailFor: { 2: true }, assignments: [] })
  await again(...ops)
  expect(await childrenOf(cluster, id)).toEqual(['2', 'queued'])
})

test.each([
  ['another actor', [stand, spawn(1, { actor: 'other' })]],
  ['an agent', [stand, spawn(1, { actor: 'executor' }, 'agent')]],
  ['a leaf that is placed elsewhere', [stand, spawn(1, { placement: ['gpu=yes'] })]],
  ['a leaf with takeover: false', [stand, spawn(1, { once: true })]],
  ['a leaf of a paused run', [stand, { type: 'pause', cause: 'operator', request: 'r' }, spawn(1)]],
  ['a leaf after it was withdrawn', [stand, { type: 'withdraw', lease: '2' }, spawn(1)]],
  ['a leaf after its lease was evicted', [stand, { type: 'evict', lease: '2' }, spawn(1)]],
  ['a leaf if it has found one at once', [spawn(1), stand, spawn(2)]],
  [
    'a leaf that would pass an older one',
    [spawn(1), claim('executor', '3'), stand, { type: 'evict', lease: '3' }, spawn(2)],
  ],
])('a standing claim does not get %s', async (_, ops) => {
  const { cluster } = await openTestbed()
  const { id, commit } = await startRaw(cluster, {})
  await commit(...ops)
  expect((await childrenOf(cluster, id)).at(-1)).toBe('queued')
})

test.each([100, -60_000])('a claim has ended once the clock has moved by %i ms', async (ms) => {
  const { options } = await openTestbed()
  const cluster = await Cluster.connect({ ...options, hasMovableClock: true })
  onTestFinished(() => cluster.close())
  const { id, commit } = await startRaw(cluster, {})
  await commit(stand)
  await cluster.clock.moveOn(ms)
  await commit(spawn(1))
  expect(await childrenOf(cluster, id)).toEqual(['queued'])
  expect((await snapshot(cluster, id)).run.standing).toBeUndefined()
})

test("an export has no worker's key", async () => {
  const { cluster } = await openTestbed()
  const { id, commit } = await startRaw(cluster, {})
  await commit(stand, spawn(1), stand)
  expect(JSON.stringify((await snapshot(cluster, id)).run).split(stand.key)).toHaveLength(3)
  expect(Buffer.concat(await collect(exportRun(cluster, id))).includes(stand.key)).toBe(false)
})

const inTurn = (actor) =>
  agent('in-turn', async (count, scope) => {
    for (let n = 0; n < count; n++) await scope.call(actor, n)
  })

test('leaves that are called in turn start in the commits that spawn them', async () => {
  const { client, startWorker } = await openTestbed()
  const root = inTurn(echo)
  await Promise.all([startWorker([root], { roles: ['scope'] }), startWorker([echo], { roles: ['executor'] })])
  const run = await client.start(root, 50)
  await run.result()
  const events = await journalOf(run)
  const atOnce = events.filter(({ type, at }, index) => type === 'started' && +at === +events[index - 1].at)
  expect(atOnce.length).toBeGreaterThan(25)
})

test.each([1, 2, 4])('with many runs, a worker of %i slots never runs more leaves than that', async (slots) => {
  const { client, startWorker } = await openTestbed()
  let [running, most] = [0, 0]
  const counted = leaf('counted', async (_, ctx) => {
    most = Math.max(most, ++running)
    await ctx.meter({ tokens: 1 })
    running--
  })
  const root = inTurn(counted)
  await Promise.all([startWorker([root], { roles: ['scope'] }), startWorker([counted], { slots })])
  const runs = await Promise.all([3, 6, 9, 12, 15, 18].map((count) => client.start(root, count)))
  for (const run of runs) expect((await run.result()).status).toBe('done')
  expect(most).toBeLessThanOrEqual(slots)
})

test('a worker that has drained leaves no claim behind', async () => {
  const { client, cluster, startWorker } = await openTestbed()
  let stopped: Promise<void> | undefined
  const root = agent('root', async (_, scope) => {
    await scope.call(echo, 1)
    await scope.step('stop it', () => (stopped ??= first.stop(10_000)))
    return scope.call(echo, 2)
  })
  const [first] = await Promise.all([startWorker([echo], { roles: ['executor'] }), startWorker([root])])
  const run = await client.start(root, null)
  await expect.poll(() => stopped !== undefined).toBe(true)
  await stopped
  await startWorker([echo])
  expect((await run.result()).out).toBe(2)
  expect((await checkRun(cluster, run.id)).events.filter(({ type }) => type === 'requeued')).toEqual([])
})
