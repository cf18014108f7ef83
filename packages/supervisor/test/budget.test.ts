import { expect, test } from 'vitest'
import { outOf, runAct, startAct, startRoot } from '#support/in-process'
import { eventOf } from '#support/waiting'
import { agent, echo, hang, leaf, leaves, listen, spend } from './actors'

const actors = leaves
const meter = leaf('meter', (usage, ctx) => ctx.meter(usage))

test('$0.30 admits exactly three $0.10 children, and the fourth is told its shortfall', async () => {
  const out = await outOf(
    async (scope) => {
      const spawns = await Promise.all([1, 2, 3, 4].map(() => scope.spawn(hang, null, { budget: { usd: 0.1 } })))
      return spawns.map((spawn) => spawn.ok || spawn)
    },
    { actors, budget: { usd: 0.3 } },
  )
  expect(out).toEqual([true, true, true, { ok: false, reason: 'budget-exhausted', shortfall: { usd: 0.1 } }])
})

test('a spawn that is short in one dimension reserves nothing in the others', async () => {
  const out = await outOf(
    async (scope) => {
      const { shortfall } = await scope.spawn(echo, 1, { budget: { tokens: 5, iterations: 3 } })
      return [shortfall, (await scope.budget()).tokens.free]
    },
    { actors, budget: { tokens: 10, iterations: 1 } },
  )
  expect(out).toEqual([{ iterations: 2 }, 10])
})

test('what a child does not spend returns when it ends, read or not', async () => {
  const out = await outOf(
    async (scope) => {
      const { handle } = await scope.spawn(listen, null, { budget: { tokens: 60 } })
      await scope.call(spend, { tokens: 10 }, { budget: { tokens: 40 } })
      const during = (await scope.budget()).tokens
      await scope.send(handle.id, 'end')
      await handle.result()
      return [during, (await scope.budget()).tokens.free]
    },
    { actors, budget: { tokens: 100 } },
  )
  expect(out).toEqual([{ limit: 100, granted: 100, free: 30, reserved: 60, spent: 10, overrun: 0, available: 30 }, 90])
})

test('a dimension that is left out is drawn from the nearest ancestor that states it, and with none has no limit', async () => {
  const inner = agent('inner', async (_, scope) => {
    await scope.call(spend, { tokens: 15, usd: 1_000 })
    const refused = await scope.call(spend, { tokens: 6 }).catch((error) => error.shortfall)
    const { tokens, usd } = await scope.budget()
    return [refused, tokens.available, usd.available]
  })
  const outer = agent('outer', (_, scope) => scope.call(inner))
  const result = await runAct((scope) => scope.call(outer, null, { budget: { tokens: 20 } }), {
    actors: [inner, outer, spend],
    budget: { tokens: 100 },
  })
  expect(result).toMatchObject({ out: [{ tokens: 1 }, 5, Number.POSITIVE_INFINITY], spent: { tokens: 15, usd: 1_000 } })
})

test('a hold that does not fit ends the leaf as budget-exhausted, and so its caller, with nothing spent', async () => {
  const result = await runAct((scope) => scope.call(spend, { tokens: 11 }), { actors, budget: { tokens: 10 } })
  expect(result).toMatchObject({
    reason: 'budget-exhausted',
    spent: { tokens: 0 },
    error: { code: 'BUDGET_EXHAUSTED', shortfall: { tokens: 1 } },
  })
})

test.each([
  ['never settled', () => {}, { tokens: 50, usd: 0.5 }, true],
  ['settled with a dimension unknown', (hold) => hold.settle({ tokens: 10 }), { tokens: 10, usd: 0.5 }, true],
  ['settled with zeros', (hold) => hold.settle({ tokens: 0, usd: 0 }), { tokens: 0, usd: 0 }, false],
  [
    'settled twice',
    (hold) => Promise.all([hold.settle({ tokens: 1, usd: 0 }), hold.settle({ tokens: 9 })]),
    { tokens: 1, usd: 0 },
    false,
  ],
  [
    'settled above its size, within the budget',
    (hold) => hold.settle({ tokens: 70, usd: 0.1 }),
    { tokens: 70, usd: 0.1 },
    false,
  ],
])('a hold that is %s', async (_, use, spent, estimated) => {
  const work = async (ctx) => void (await use(await ctx.hold({ tokens: 50, usd: 0.5 })))
  for (const root of [leaf('leaf', (_, ctx) => work(ctx)), agent('agent', (_, scope) => scope.step('pay', work))]) {
    const { run } = await startRoot(root, { budget: { tokens: 100 } })
    expect(await run.result()).toMatchObject({ status: 'done', spent })
    expect((await run.view()).nodes[0].estimated).toBe(estimated)
  }
})

test("an overrun is recorded in full, comes out of the ancestors' free budget, and ends the leaf even if it is caught", async () => {
  const stubborn = leaf('stubborn', (_, ctx) => ctx.meter({ tokens: 30 }).catch(() => 'carried on'))
  const { run } = await startAct(
    async (scope) => {
      await scope.spawn(stubborn, null, { budget: { tokens: 10 } })
      return [await scope.next(), (await scope.budget()).tokens.free]
    },
    { actors: [stubborn], budget: { tokens: 100 } },
  )
  expect((await run.result()).out).toMatchObject([{ reason: 'budget-exhausted', spent: { tokens: 30 } }, 70])
  expect((await run.view()).nodes[1]).toMatchObject({
    partial: 'carried on',
    budget: { tokens: { granted: 10, spent: 30, overrun: 20 } },
  })
})

test('a meter that is not awaited still counts', async () => {
  const { run } = await startRoot(
    leaf('hasty', (_, ctx) => void ctx.meter({ tokens: 2 }).catch(() => {})),
    { budget: { tokens: 1 } },
  )
  expect(await run.result()).toMatchObject({ reason: 'budget-exhausted', spent: { tokens: 2 } })
})

test("a sibling's overrun leaves a grant whole, and a refund pays the overrun off before anything is free", async () => {
  const patient = leaf('patient', (_, ctx) =>
    ctx
      .receive()
      .then(() => ctx.hold({ tokens: 50 }))
      .then((hold) => hold.settle({ tokens: 5 })),
  )
  const out = await outOf(
    async (scope) => {
      const { handle } = await scope.spawn(patient, null, { budget: { tokens: 50 } })
      await scope.call(meter, { tokens: 80 }, { budget: { tokens: 50 } }).catch(() => {})
      const over = (await scope.budget()).tokens
      await scope.send(handle.id, 'go')
      return [over, (await handle.result()).status, (await scope.budget()).tokens]
    },
    { actors: [patient, meter], budget: { tokens: 100 } },
  )
  expect(out).toMatchObject([{ free: 0, overrun: 30 }, 'done', { free: 15, overrun: 0, spent: 85 }])
})

test("an agent's own overrun ends it like a leaf's", async () => {
  const result = await runAct((scope) => scope.step('pay', (ctx) => ctx.meter({ usd: 2 })).catch(() => 'ignored'), {
    budget: { usd: 1 },
  })
  expect(result).toMatchObject({ reason: 'budget-exhausted', spent: { usd: 2 } })
})

test('the largest and the smallest amounts are kept exactly', async () => {
  const most = Number.MAX_SAFE_INTEGER
  const { run } = await startRoot(spend, { task: { tokens: most - 1, usd: 1e-12 }, budget: { tokens: most } })
  expect((await run.result()).spent).toEqual({ tokens: most - 1, usd: 1e-9, iterations: 0 })
})

test.each([[-1], [Number.NaN], [Number.POSITIVE_INFINITY], [1.5], ['5'], [null], [2 ** 53]])(
  '%s tokens is an error everywhere',
  async (tokens) => {
    const codeOf = (promise) =>
      promise.then(
        () => 'accepted',
        (error) => error.code,
      )
    const { run, client } = await startAct(async (scope) => [
      await codeOf(scope.spawn(echo, 1, { budget: { tokens } })),
      await codeOf(scope.step('hold', (ctx) => ctx.hold({ tokens }))),
      await codeOf(scope.step('meter', (ctx) => ctx.meter({ tokens }))),
      await codeOf(scope.step('settle', async (ctx) => (await ctx.hold({})).settle({ tokens }))),
    ])
    expect([...(await run.result()).out, await codeOf(client.start(echo, 1, { budget: { tokens } }))]).toEqual(
      Array(5).fill('INVALID_BUDGET'),
    )
  },
)

test("a child can shorten its parent's deadline, and never extend it", async () => {
  const { run } = await startAct(
    async (scope) => {
      await scope.spawn(hang, null, { budget: { deadlineMs: 3_600_000 } })
      await scope.call(hang, null, { budget: { deadlineMs: 1 } }).catch(() => {})
      await scope.next()
    },
    { actors, budget: { deadlineMs: 1_500 } },
  )
  expect(await eventOf(run, { type: 'settled' })).toMatchObject({ node: '2', reason: 'deadline' })
  expect(await run.result()).toMatchObject({ reason: 'deadline' })
  expect((await run.view()).nodes[1].settled.reason).toBe('deadline')
})
