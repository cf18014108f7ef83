import { bestOfN, compareCompute, progressiveWidening, selectWinner } from 'coppice'
import { describe, expect, test } from 'vitest'
import { startRoot } from '#support/in-process'
import { agent, failing, leaf } from './actors'

const judged = (valid, score?) => ({ status: 'done', verdict: { valid, score } })
const resultOf = async (root, options = {}) => (await startRoot(root, options)).run.result()

test.each([
  ['valid beats a higher score', [judged(false, 9), judged(true, 1)], { index: 1, valid: true }],
  ['then the highest score', [judged(true, -2), judged(true, -1), judged(true)], { index: 1, score: -1 }],
  ['then the lowest index', [{ status: 'down' }, judged(true, 1), judged(true, 1)], { index: 1 }],
  ['the best of a bad lot says so', [judged(false, 1), judged(false, 2)], { index: 1, valid: false }],
  ['one that nobody judged is valid', [judged(false, 1), { status: 'done' }], { index: 1, valid: true }],
])('selectWinner: %s', (_, candidates, winner) => {
  expect(selectWinner(candidates)).toMatchObject(winner)
})

test('selectWinner has no winner if all are down', () => {
  expect(selectWinner([{ status: 'down' }])).toBeUndefined()
})

describe('bestOfN', () => {
  const scoring = (score, valid = true) =>
    leaf(`scores ${score}`, async (task, ctx) => (await ctx.meter({ tokens: score })) ?? `${task} ${score}`, {
      validate: () => ({ valid, score }),
    })
  const harness = (actors, budget?) => bestOfN({ name: 'best', profiles: actors.map((actor) => ({ actor })), budget })

  test('gives each profile an equal share, and returns the winner with every child', async () => {
    const { run } = await startRoot(harness([scoring(2), failing, scoring(5)]), {
      task: 't',
      budget: { tokens: 100, usd: 0.1 },
    })
    expect(await run.result()).toMatchObject({
      verdict: { valid: true, score: 5 },
      out: {
        winner: { index: 2, out: 't 5', valid: true },
        children: [{ spent: { tokens: 2 } }, { reason: 'failed' }, { verdict: { score: 5 } }],
      },
    })
    expect((await run.view()).nodes.slice(1).map(({ budget }) => [budget.tokens.limit, budget.usd.limit])).toEqual(
      Array(3).fill([33, 0.033333333]),
    )
  })

  test('starts nothing unless it can pay for all, is invalid if its winner is, and fails if all do', async () => {
    const { run } = await startRoot(harness([scoring(1), scoring(2)], { tokens: 6 }), { budget: { tokens: 10 } })
    expect([(await run.result()).error.shortfall, (await run.view()).nodes.length]).toEqual([{ tokens: 2 }, 1])
    expect((await resultOf(harness([scoring(1, false)]))).verdict).toEqual({ valid: false, score: 1 })
    expect((await resultOf(harness([failing, failing]))).error).toMatchObject({
      code: 'NO_RESULT',
      cause: { message: 'it broke' },
    })
  })
})

test('compareCompute counts failed children, and names each dimension that differs', () => {
  const child = (tokens, usd, status = 'done') => ({ status, spent: { tokens, usd, iterations: 1 } })
  const flat = [child(50, 0.1), child(50, 0.2, 'down')]
  expect(compareCompute({ flat, other: [child(48, 0.15), child(48, 0.15)] })).toMatchObject({
    equal: true,
    totals: { flat: { tokens: 100, usd: 0.3, iterations: 2 } },
  })
  expect(compareCompute({ flat, deep: child(100, 0.6) }).mismatches.map(({ message }) => message)).toEqual([
    'deep spent $0.60, but flat spent $0.30',
    'flat spent 2 iterations, but deep spent 1 iteration',
  ])
})

describe('progressiveWidening', () => {
  const note = leaf('note', (n, ctx) => ctx.progress(`at ${n}`) ?? ctx.meter({ tokens: 10 }), {
    validate: () => ({ valid: true, score: 777 }),
  })
  const attempt = agent('attempt', (n, scope) => scope.call(note, n).then(() => scope.call(failing).catch(() => n)), {
    uses: [note, failing],
    validate: (n) => ({ valid: true, score: n }),
  })
  const search = (more) =>
    progressiveWidening({ name: 'search', actor: attempt, refine: (n, { width }) => n + width, ...more })

  test('never widens by default', async () => {
    expect((await resultOf(search({}), { task: 1 })).out.children).toHaveLength(1)
  })

  test("a gate sees findings from the child's trace, and the verdict only if it is judgeExempt", async () => {
    const seen = []
    const widen = (evidence) => seen.push(evidence) && evidence.index === 0 && 2
    expect((await resultOf(search({ gate: { widen } }), { task: 1 })).out).toMatchObject({
      winner: { index: 1, out: 2 },
      children: { length: 3 },
    })
    expect(seen[0]).toEqual({
      index: 0,
      width: 1,
      spent: { tokens: 10, usd: 0, iterations: 0 },
      findings: [
        { kind: 'progress', node: '2', label: 'note', value: 'at 1' },
        { kind: 'down', node: '3', label: 'failing', reason: 'failed', message: 'it broke' },
      ],
    })
    expect(seen.map(({ findings }) => findings.length)).toEqual([2, 2, 2])
    await resultOf(search({ gate: { judgeExempt: true, widen } }), { task: 1 })
    expect(seen[3].verdict).toEqual({ valid: true, score: 1 })
  })

  test('a gate that cannot be paid for ends the widening, and the result is kept', async () => {
    const gate = { widen: (_, ctx) => ctx.hold({ tokens: 100 }).then(() => true) }
    expect((await resultOf(search({ gate }), { task: 1, budget: { tokens: 20 } })).out.winner.out).toBe(1)
  })

  test('an eager gate is stopped by maxChildren, or by the budget', async () => {
    const gate = { widen: () => true }
    expect((await resultOf(search({ gate, maxChildren: 4 }), { task: 1 })).out.children).toHaveLength(4)
    expect(
      (await resultOf(search({ gate, budget: { tokens: 10 } }), { task: 1, budget: { tokens: 35 } })).out.children,
    ).toHaveLength(3)
  })
})
