import { defineApp, defineExecutor } from 'coppice'
import { expect, test } from 'vitest'
import { openTestbed, startRoot } from '#support/in-process'
import { eventOf, gate, journalOf, untilAborted } from '#support/waiting'
import { echo, leaf } from './actors'

test('an async generator yields usage and progress, and returns its output', async () => {
  const stream = leaf('stream', async function* (count) {
    for (let n = 1; n <= count; n++) yield { usage: { tokens: 2 }, progress: `${n} of ${count}` }
    return 'streamed'
  })
  const { run } = await startRoot(stream, { task: 3 })
  expect(await run.result()).toMatchObject({ out: 'streamed', spent: { tokens: 6 } })
  expect((await run.view()).nodes[0].progress).toBe('3 of 3')
})

test('a generator that overspends is ended at its yield, and its finally runs', async () => {
  const trace = []
  const greedy = leaf('greedy', async function* () {
    try {
      for (;;) yield { usage: { tokens: 4 }, progress: trace.push('yield') }
    } finally {
      trace.push('finally')
    }
  })
  const { run } = await startRoot(greedy, { budget: { tokens: 10 } })
  expect(await run.result()).toMatchObject({ reason: 'budget-exhausted', spent: { tokens: 12 } })
  expect(trace).toEqual(['yield', 'yield', 'yield', 'finally'])
})

test('a yield of anything else is an error, and not silently free', async () => {
  const { run } = await startRoot(
    leaf('odd', async function* () {
      yield { tokens: 5 }
    }),
  )
  expect((await run.result()).error.message).toContain('Yield { usage } or { progress }')
})

test('a burst of progress is thinned, and the last is kept', async () => {
  const { run } = await startRoot(
    leaf('chatty', (_, ctx) => {
      for (let n = 0; n <= 1000; n++) ctx.progress(n)
    }),
  )
  await run.result()
  expect((await journalOf(run)).filter(({ type }) => type === 'progressed').map(({ value }) => value)).toEqual([
    0, 1000,
  ])
})

test.each([['a string'], [{ status: 500 }], [null]])('a thrown %j is still an error with a message', async (thrown) => {
  const { run } = await startRoot(leaf('thrower', () => Promise.reject(thrown)))
  expect((await run.result()).error.message).toMatch(/a string|status: 500|null/)
})

test('log lines carry the run and the node', async () => {
  const { run, logs } = await startRoot(leaf('talker', (_, ctx) => ctx.log.info('hello')))
  await run.result()
  expect(logs).toContainEqual(expect.objectContaining({ msg: 'hello', run: run.id, node: '0', actor: 'talker' }))
})

test('a takeover is a new attempt with the same idempotency key, and the lost hold is charged', async () => {
  const seen = []
  const holding = gate()
  const flaky = leaf('flaky', async (_, ctx) => {
    seen.push([ctx.attempt, ctx.idempotencyKey])
    const hold = await ctx.hold({ tokens: 10 })
    if (ctx.attempt === 1) await (holding.open() ?? untilAborted(ctx.signal))
    await hold.settle({ tokens: 1 })
  })
  const { run, worker, startWorker } = await startRoot(flaky)
  await holding.opened
  await worker.crash()
  await startWorker([flaky])
  expect(await run.result()).toMatchObject({ status: 'done', restarts: 0, spent: { tokens: 11 } })
  expect(seen).toEqual([
    [1, seen[0][1]],
    [2, seen[0][1]],
  ])
  expect((await run.view()).nodes[0].estimated).toBe(true)
})

test('a leaf with takeover: false ends as worker-lost, and does not run again', async () => {
  const once = leaf('once', (_, ctx) => untilAborted(ctx.signal), { takeover: false })
  const { run, worker, startWorker } = await startRoot(once)
  await eventOf(run, { type: 'started' })
  await worker.crash()
  await startWorker([once])
  expect(await run.result()).toMatchObject({ reason: 'worker-lost', infra: true })
  expect((await run.view()).nodes[0].attempts).toBe(1)
})

test('a name that no live worker serves is shown, and runs when one comes', async () => {
  const { client, startWorker } = await openTestbed()
  await startWorker([leaf('other', () => {})])
  const run = await client.start(echo, 1)
  await eventOf(run, { type: 'unserved' })
  expect((await run.view()).unserved).toEqual([{ kind: 'executor', actor: 'echo' }])
  await startWorker([echo])
  expect(await run.result()).toMatchObject({ out: 1 })
})

test('a damaged blob fails its node as infra', async () => {
  const { client, cluster, startWorker } = await openTestbed()
  const run = await client.start(echo, 'x'.repeat(10_000))
  await cluster.redis.del(`${cluster.record(run.id).key}:blobs`)
  await startWorker([echo])
  expect(await run.result()).toMatchObject({ reason: 'failed', infra: true, error: { code: 'BLOB_MISSING' } })
})

test('mistakes in a definition are reported when it is made', () => {
  expect(() => defineExecutor({ name: 'x' })).toThrow(/execute: must be a function/)
  expect(() => defineExecutor({ name: 'a\nb', execute() {} })).toThrow(/control characters/)
  expect(() => defineApp({ actors: [echo, leaf('echo', () => {})] })).toThrow(/Two different actors are named "echo"/)
})
