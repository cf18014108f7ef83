import { NonRetryableError } from 'coppice'
import { describe, expect, test } from 'vitest'
import { openTestbed, outOf, startAct } from '#support/in-process'
import { eventOf, gate, journalOf, untilAborted } from '#support/waiting'
import { agent, failing, hang, leaf, leaves, listen } from './actors'

const backoff = { initialMs: 1, maxMs: 1 }

/** Ends in the way that it is told to. After a restart it waits to be told again. */
const subject = leaf('subject', async (_, ctx) => {
  const ending = await ctx.receive()
  if (ending === 'failed') throw new Error('failed')
  if (ending === 'not-retryable') throw new NonRetryableError('hopeless')
  if (ending === 'budget-exhausted') await ctx.hold({ tokens: 2 })
  return ending
})

/** Gives up when it is told to, since its first restart is already one too many. */
const escalating = agent(
  'escalating',
  async (_, scope) => {
    await scope.receive()
    await scope.call(failing, 'x', { restart: 'transient' })
  },
  { intensity: { maxRestarts: 0, withinMs: 1_000 } },
)

/** For each way of ending: how it is brought about, the reason that it gives, and the restart types that restart. */
const ENDINGS = {
  done: { restarts: ['permanent'] },
  failed: { reason: 'failed', restarts: ['transient', 'permanent'] },
  'not-retryable': { reason: 'failed', restarts: [] },
  'budget-exhausted': { reason: 'budget-exhausted', restarts: [] },
  cancelled: { reason: 'cancelled', restarts: [], cause: ({ run }) => run.cancel({ node: '2' }) },
  deadline: { reason: 'deadline', restarts: [], budget: { deadlineMs: 1 }, cause() {} },
  'restart-intensity': { reason: 'restart-intensity', restarts: ['transient', 'permanent'], actor: escalating },
  'worker-lost': {
    reason: 'worker-lost',
    restarts: ['transient', 'permanent'],
    placement: { host: 'doomed' },
    async cause({ run, cluster }) {
      for (let attempt = 1; attempt <= 5; attempt++) {
        const lease = String(1_000 + attempt)
        const claim = { type: 'claim', lease, worker: 'w', kind: 'executor', max: 1, takesSuspect: true }
        await cluster.commit(run.id, { ...claim, actors: { subject: true }, labels: { 'host=doomed': true } })
        await cluster.commit(run.id, { type: 'evict', lease })
      }
    },
  },
}

const GROUPS = { one_for_one: ['2'], one_for_all: ['1', '2', '3'], rest_for_one: ['2', '3'] }

describe.each(Object.keys(GROUPS))('under %s', (strategy) => {
  const parent = agent(
    'parent',
    async ({ restart, ending }, scope) => {
      const { actor = subject, budget, placement } = ENDINGS[ending]
      await Promise.all([
        scope.spawn(hang, 'elder', { restart: 'transient' }),
        scope.spawn(actor, 'subject', { restart, backoff, placement, budget: { tokens: 1, ...budget } }),
        scope.spawn(hang, 'younger', { restart: 'permanent' }),
        scope.spawn(hang, 'youngest', { restart: 'temporary' }),
      ])
      await scope.receive()
    },
    { strategy },
  )

  test.each(['temporary', 'transient', 'permanent'])(
    'a %s child restarts, with its group, for just the endings that it should',
    async (restart) => {
      const { client, cluster, startWorker } = await openTestbed()
      await startWorker([parent, subject, escalating, ...leaves])
      await Promise.all(
        Object.entries(ENDINGS).map(async ([ending, { reason, restarts, cause }]) => {
          const run = await client.start(parent, { restart, ending })
          await eventOf(run, { type: 'started', node: '4' })
          await (cause ? cause({ run, cluster }) : run.send(ending, { node: '2' }))

          const expected = restarts.includes(restart) ? GROUPS[strategy] : []
          await eventOf(
            run,
            expected.length > 0 ? { type: 'restarted', node: expected.at(-1) } : { type: 'settled', node: '2' },
          )
          const events = (await journalOf(run)).filter(({ node }) => node <= '4')
          const nodesOf = (wanted) => events.filter(({ type }) => type === wanted).map(({ node }) => node)
          expect({ ending, restarted: nodesOf('restarted'), settled: nodesOf('settled') }).toEqual({
            ending,
            restarted: expected,
            // A temporary sibling is stopped with its group, and stays down.
            settled: expected.length === 0 ? ['2'] : expected.length > 1 ? ['4'] : [],
          })
          expect(
            events.find(({ type, node }) => node === '2' && (type === 'settled' || type === 'restarting')).reason,
            ending,
          ).toBe(reason)
          // The whole group is down before any of it comes back.
          expect(events.findLastIndex(({ type }) => type === 'restarting')).toBeLessThanOrEqual(
            events.findIndex(({ type }) => type === 'restarted'),
          )

          await run.send('end')
          expect(await run.result()).toMatchObject({ status: 'done' })
        }),
      )
    },
  )
})

test('too many restarts end the agent, which its own parent restarts, until that gives up too', async () => {
  let failures = 0
  const crashing = leaf('crashing', () => Promise.reject(new Error(`crash ${++failures}`)))
  const middle = agent('middle', (_, scope) => scope.call(crashing, null, { restart: 'transient', backoff }), {
    intensity: { maxRestarts: 2, withinMs: 60_000 },
  })
  const { run } = await startAct((scope) => scope.call(middle, null, { restart: 'transient', backoff }), {
    actors: [middle, crashing],
    intensity: { maxRestarts: 1, withinMs: 60_000 },
  })
  expect(await run.result()).toMatchObject({ reason: 'restart-intensity', infra: false })
  expect(failures).toBe(6)
  expect((await run.view()).nodes.slice(1).map(({ settled }) => [settled.restarts, settled.error.message])).toEqual([
    [1, 'middle gave up: its children needed more than 2 restarts within 60000 ms'],
    [2, 'crash 3'],
    [2, 'crash 6'],
  ])
})

test('restarts that have left the window, and cancellations, do not count', async () => {
  const flaky = leaf('flaky', (_, ctx) => (ctx.attempt < 5 ? Promise.reject(new Error('again')) : 'at last'))
  const out = await outOf(
    async (scope) => {
      for (let n = 0; n < 3; n++) {
        const { handle } = await scope.spawn(hang, null, { restart: 'permanent' })
        await handle.cancel()
        await handle.result()
      }
      await scope.spawn(hang, null, { restart: 'permanent' })
      return scope.call(flaky, null, { restart: 'transient', backoff: { initialMs: 20, maxMs: 20 } })
    },
    { actors: [flaky, hang], strategy: 'one_for_all', intensity: { maxRestarts: 1, withinMs: 10 } },
  )
  expect(out).toBe('at last')
})

test('the backoff doubles up to its bound, with jitter', async () => {
  const { run } = await startAct(
    (scope) => scope.call(failing, 'x', { restart: 'transient', backoff: { initialMs: 100, maxMs: 400 } }),
    { actors: leaves },
  )
  expect(await run.result()).toMatchObject({ reason: 'restart-intensity' })
  const events = await journalOf(run)
  const waits = events.filter(({ type }) => type === 'restarting')
  const bounds = [100, 200, 400, 400, 400]
  const parts = waits.map(({ due, at }, index) => (due - at) / bounds[index])
  expect(parts.map((part) => part >= 0.5 && part <= 1)).toEqual(Array(5).fill(true))
  expect(new Set(parts).size).toBeGreaterThan(1)
  for (const [index, { at }] of events.filter(({ type }) => type === 'restarted').entries())
    expect(at).toBeGreaterThanOrEqual(waits[index].due)
})

test('a failed attempt keeps its cost, and a restart gets what is left', async () => {
  const costly = leaf('costly', async (_, ctx) => {
    await (await ctx.hold({ tokens: 40 })).settle({ tokens: 40 })
    throw new Error('wasted')
  })
  const out = await outOf(
    (scope) => scope.spawn(costly, null, { restart: 'transient', backoff, budget: { tokens: 100 } }).then(scope.next),
    { actors: [costly] },
  )
  expect(out).toMatchObject({ reason: 'budget-exhausted', restarts: 2, spent: { tokens: 80 } })
})

test('a restarted agent begins afresh, and keeps the messages that it had not read', async () => {
  const seen = []
  const picky = agent('picky', async (_, scope) => {
    seen.push(await scope.step('key', (ctx) => ctx.idempotencyKey), scope.random())
    const message = await scope.receive()
    if (message === 'bad') throw new Error(message)
    return message
  })
  const out = await outOf(
    async (scope) => {
      const { handle } = await scope.spawn(picky, null, { restart: 'transient', backoff })
      await Promise.all([scope.send(handle.id, 'bad'), scope.send(handle.id, 'good')])
      return handle.result()
    },
    { actors: [picky] },
  )
  expect(out).toMatchObject({ out: 'good', restarts: 1 })
  expect(new Set(seen).size).toBe(4)
})

test('a sibling that had already settled is not run again by a group restart', async () => {
  const out = await outOf(
    async (scope) => {
      const first = await scope.spawn(subject, null, { restart: 'transient' })
      await scope.send(first.handle.id, 'paid for')
      await first.handle.result()
      const { handle } = await scope.spawn(subject, null, { restart: 'transient', backoff })
      await Promise.all([scope.send(handle.id, 'failed'), scope.send(handle.id, 'mended')])
      return [await scope.next(), await scope.next()]
    },
    { actors: [subject], strategy: 'one_for_all' },
  )
  expect(out).toMatchObject([
    { out: 'paid for', restarts: 0 },
    { out: 'mended', restarts: 1 },
  ])
})

test('a cancel reaches children that are waiting to restart, or stopping in order to', async () => {
  const slow = leaf('slow', (_, ctx) => untilAborted(ctx.signal).catch(() => new Promise(() => {})))
  const { run } = await startAct(
    async (scope) => {
      await scope.spawn(slow, null, { restart: 'permanent' })
      await scope.spawn(subject, null, { restart: 'permanent', backoff: { initialMs: 3_600_000 } })
      return [await scope.next(), await scope.next()]
    },
    { actors: [slow, subject], strategy: 'one_for_all', graceMs: 1_000 },
  )
  await eventOf(run, { type: 'started', node: '2' })
  await run.send('failed', { node: '2' })
  await eventOf(run, { type: 'stopping', node: '1' })
  await Promise.all([run.cancel({ node: '1' }), run.cancel({ node: '2' })])
  expect((await run.result()).out).toMatchObject([
    { reason: 'cancelled', restarts: 0 },
    { reason: 'cancelled', restarts: 0 },
  ])
})

test('a group too large for one script restarts whole', async () => {
  const { run } = await startAct(
    async (scope) => {
      await scope.spawn(subject, null, { restart: 'transient', backoff })
      await Promise.all(
        Array.from({ length: 900 }, () =>
          scope.spawn(listen, null, { restart: 'transient', placement: { no: 'where' } }),
        ),
      )
      await scope.send('1', 'failed')
      await scope.receive()
    },
    { actors: [subject], strategy: 'one_for_all' },
  )
  await eventOf(run, { type: 'restarted' }, 901)
  await run.send('end')
  expect(await run.result()).toMatchObject({ status: 'done' })
})

test('an agent that gave up, and is waiting to restart, is cancelled at once', async () => {
  const { run } = await startAct(
    (scope) => scope.call(escalating, null, { restart: 'transient', backoff: { initialMs: 3_600_000 } }),
    { actors: [escalating, failing] },
  )
  await eventOf(run, { type: 'spawned', node: '1' })
  await run.send('give up', { node: '1' })
  await eventOf(run, { type: 'restarting' })
  await run.cancel()
  expect(await run.result()).toMatchObject({ reason: 'cancelled' })
})

test.each([agent, leaf])('a message sent while a sibling is stopping is there for its restart (%#)', async (define) => {
  const sent = gate()
  const reader = define('reader', (_, from) => from.receive().catch(() => sent.opened.then(() => from.receive())))
  const { run } = await startAct(
    async (scope) => {
      await scope.spawn(subject, null, { restart: 'transient', backoff })
      return scope.call(reader, null, { restart: 'transient' })
    },
    { actors: [subject, reader], strategy: 'one_for_all' },
  )
  await eventOf(run, { type: 'started', node: '2' })
  await run.send('failed', { node: '1' })
  await eventOf(run, { type: 'stopping', node: '2' })
  await run.send('kept', { node: '2' })
  sent.open()
  expect((await run.result()).out).toBe('kept')
})
