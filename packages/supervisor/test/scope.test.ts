import { describe, expect, test } from 'vitest'
import { z } from 'zod'
import { outOf, runAct, startAct, startRoot } from '#support/in-process'
import { collect, eventOf, gate, never, untilAborted } from '#support/waiting'
import { agent, echo, failing, hang, leaf, leaves, listen, spend } from './actors'

const actors = leaves

describe('spawn and next', () => {
  test('each child is reported once, in settling order, and then null', async () => {
    const out = await outOf(
      async (scope) => {
        const [a, b] = await Promise.all(['a', 'b'].map((label) => scope.spawn(listen, null, { label })))
        await scope.send(b.handle.id, 2)
        const first = await scope.next()
        await scope.send(a.handle.id, 1)
        return [first, await scope.next(), await scope.next(), await b.handle.result()]
      },
      { actors },
    )
    const spent = { tokens: 0, usd: 0, iterations: 0 }
    const b = { id: '2', label: 'b', status: 'done', out: 2, spent, restarts: 0 }
    expect(out).toEqual([b, { id: '1', label: 'a', status: 'done', out: 1, spent, restarts: 0 }, null, b])
  })

  test('next waits for a spawn that was not awaited, and gives null if that is refused', async () => {
    const out = await outOf(
      async (scope) => {
        scope.spawn(echo, 1)
        scope.spawn(echo, 2, { budget: { tokens: 1 } })
        return (await Promise.all([scope.next(), scope.next(), scope.next()])).map((child) => child?.out ?? null).sort()
      },
      { actors, budget: { tokens: 0 } },
    )
    expect(out).toEqual([1, null, null])
  })

  test('a result is recorded when the child ends, though nobody reads it', async () => {
    const { run } = await startAct((scope) => scope.spawn(echo, 'kept').then(never), { actors, graceMs: 0 })
    expect(await eventOf(run, { type: 'settled' })).toMatchObject({ out: 'kept' })
  })

  test('a spawn past the depth limit is refused, and one past the node limit throws', async () => {
    const dive = agent('dive', async (_, scope) => {
      const spawned = await scope.spawn(dive)
      return spawned.ok ? 1 + (await scope.next()).out : { 'depth-exceeded': 0 }[spawned.reason]
    })
    expect(await (await startRoot(dive)).run.result()).toMatchObject({ out: 16 })
    const result = await runAct((scope) => scope.map(echo, [1, 2, 3]), { actors, maxNodes: 3 })
    expect(result.error.code).toBe('TOO_MANY_NODES')
  })

  test.each([
    [(scope) => scope.spawn('echo', 1), 'is not an actor'],
    [(scope) => scope.spawn(echo, () => {}), 'The task of echo cannot be stored'],
    [(scope) => scope.spawn(echo, 1, { budgett: {} }), 'budgett'],
    [(scope) => scope.map(echo, [1], { concurrency: 0 }), 'concurrency'],
    [(scope) => scope.receive(100), 'receive({ timeoutMs })'],
    [(scope) => scope.step(() => 1), 'step(name, fn)'],
    [(scope) => scope.sleep(Number.NaN), 'The sleep is NaN'],
    [(scope) => scope.step('s', async () => (await null) ?? scope.call(echo, 1)), 'Move that call out of the step'],
  ])('a mistake in a call is an error that names it (%#)', async (act, message) => {
    expect((await runAct(act, { actors })).error.message).toContain(message)
  })
})

describe('call', () => {
  test("gives the output or the child's own error, and is not seen by next", async () => {
    const out = await outOf(
      async (scope) => {
        const error = await scope.call(failing, 'no luck').catch((thrown) => thrown)
        return [await scope.call(echo, 5), error instanceof TypeError, error.message, error.code, await scope.next()]
      },
      { actors },
    )
    expect(out).toEqual([5, true, 'no luck', 'E_BROKE', null])
  })

  test("the root's result carries its real error, and the run keeps every child's Settled", async () => {
    const { run } = await startAct(
      async (scope) => {
        await scope.call(echo, 'paid for')
        throw new RangeError('the real error', { cause: new Error('its cause') })
      },
      { actors },
    )
    const error = {
      name: 'RangeError',
      message: 'the real error',
      stack: expect.stringContaining('scope.test'),
      cause: { message: 'its cause' },
    }
    expect(await run.result()).toMatchObject({ runId: run.id, status: 'down', reason: 'failed', infra: false, error })
    expect((await run.view()).nodes[1].settled).toMatchObject({ status: 'done', out: 'paid for' })
  })

  test('a tree 10 deep finishes on one slot', async () => {
    const nest = agent('nest', async (depth, scope) => {
      const [here, below] = await Promise.all([scope.call(echo, depth), depth < 10 ? scope.call(nest, depth + 1) : 0])
      return here + below
    })
    const { run } = await startRoot(nest, { task: 1, actors, worker: { slots: 1 } })
    expect(await run.result()).toMatchObject({ out: 55 })
  })

  test('a 20 MiB value and a __proto__ key go down and come back intact', async () => {
    const task = { big: 'é'.repeat(10 * 2 ** 20), odd: JSON.parse('{"__proto__":{"x":1}}') }
    const relay = agent('relay', (value, scope) => scope.call(echo, value))
    const { out } = await (await startRoot(relay, { task, actors })).run.result()
    expect(out.big === task.big).toBe(true)
    expect(Object.entries(out.odd)).toEqual([['__proto__', { x: 1 }]])
    expect(out.odd.x).toBeUndefined()
  })
})

describe('map', () => {
  test('keeps to its concurrency, and gives Settled in input order', async () => {
    const { run } = await startAct(
      (scope) => scope.map(listen, [0, 1, 2], { concurrency: 2, label: (n) => `task ${n}` }),
      { actors },
    )
    await eventOf(run, { type: 'started', node: '2' })
    expect((await run.view()).nodes).toHaveLength(3)
    await run.send('b', { node: '2' })
    await eventOf(run, { type: 'spawned', node: '3' })
    await run.send('c', { node: '3' })
    await run.send('a', { node: '1' })
    expect((await run.result()).out.map(({ label, out }) => `${label}: ${out}`)).toEqual([
      'task 0: a',
      'task 1: b',
      'task 2: c',
    ])
  })

  test("throws the first one's error only if all are down", async () => {
    const odd = leaf('odd', (n) => (n % 2 ? n : Promise.reject(new Error(`${n} is even`))))
    const out = await outOf(
      async (scope) => [
        (await scope.map(odd, [0, 1])).map(({ status }) => status),
        await scope.map(odd, [4, 2]).catch((error) => error.message),
        await scope.map(odd, []),
      ],
      { actors: [odd] },
    )
    expect(out).toEqual([['down', 'done'], '4 is even', []])
  })

  test('a task that does not fit yet waits for refunds, and is refused only when none can come', async () => {
    const tasks = Array(12).fill({ tokens: 10 })
    const out = await outOf((scope) => scope.map(spend, tasks, { budget: { tokens: 40 } }), {
      actors,
      budget: { tokens: 100 },
    })
    expect(out.filter(({ status }) => status === 'done')).toHaveLength(7)
    expect(out.filter(({ reason, id }) => reason === 'budget-exhausted' && id === '')).toHaveLength(5)
  })
})

describe('schemas and verdicts', () => {
  const checked = leaf('checked', ({ n, times }) => (n < 0 ? 'negative' : n * times), {
    input: z.object({ n: z.number(), times: z.number().default(2) }),
    output: z.number(),
    validate: (out, task) => ({ valid: out > 2, score: task.n }),
  })

  test('a task and an output are checked, and a verdict goes with the result', async () => {
    const out = await outOf((scope) => scope.map(checked, [{ n: 1 }, { n: 'x' }, { n: -1 }]), { actors: [checked] })
    expect(out).toMatchObject([
      { status: 'done', out: 2, verdict: { valid: false, score: 1 } },
      { reason: 'failed', error: { code: 'INVALID_TASK', message: expect.stringContaining('n: '), retryable: false } },
      { reason: 'failed', error: { code: 'INVALID_OUTPUT' } },
    ])
  })

  test('an output that cannot be stored fails its node, with the path', async () => {
    expect((await runAct(() => ({ a: [new WeakMap()] }))).error.message).toContain('a[0] is an instance of WeakMap')
  })
})

describe('the join barrier', () => {
  test.each([
    ['returns', () => 'result', { status: 'done', out: 'result' }],
    ['throws', () => Promise.reject(new Error('oops')), { status: 'down', error: { message: 'oops' } }],
  ])('when act %s, live descendants are cancelled and settle first', async (_, end, expected) => {
    const running = gate()
    const cleaned = []
    const tidy = leaf(
      'tidy',
      (_, ctx) => running.open() ?? untilAborted(ctx.signal).finally(() => cleaned.push(ctx.signal.reason.code)),
    )
    const middle = agent('middle', (_, scope) => scope.call(tidy))
    const { run } = await startAct(
      async (scope) => {
        await scope.spawn(middle)
        await running.opened
        return end()
      },
      { actors: [tidy, middle] },
    )
    expect(await run.result()).toMatchObject(expected)
    expect(cleaned).toEqual(['CANCELLED'])
    const settled = (await collect(run.events())).filter(({ type }) => type === 'settled')
    expect(settled.map(({ label, reason }) => [label, reason]).slice(0, 2)).toEqual([
      ['tidy', 'cancelled'],
      ['middle', 'cancelled'],
    ])
  })

  test('a child that ignores its signal is given up after the grace period, with its hold charged and its slot freed', async () => {
    const holding = gate()
    const deaf = leaf('deaf', (_, ctx) => ctx.hold({ tokens: 7 }).then(holding.open).then(never))
    const { run, client } = await startAct((scope) => scope.spawn(deaf).then(() => holding.opened.then(() => 'done')), {
      actors: [deaf, echo],
      graceMs: 50,
      worker: { slots: 1 },
    })
    expect(await run.result()).toMatchObject({ out: 'done', spent: { tokens: 7 } })
    expect((await run.view()).nodes[1]).toMatchObject({ estimated: true, settled: { reason: 'cancelled' } })
    expect(await (await client.start(echo, 1)).result()).toMatchObject({ out: 1 })
  })

  test('children are stopped as soon as act ends, while a step that lost a race is still ending', async () => {
    const release = gate()
    const { run } = await startAct(
      async (scope) => {
        scope.step('deaf', () => release.opened)
        await scope.spawn(hang)
      },
      { actors, graceMs: 3_600_000 },
    )
    expect(await eventOf(run, { type: 'settled' })).toMatchObject({ node: '1', reason: 'cancelled' })
    release.open()
    expect(await run.result()).toMatchObject({ status: 'done' })
  })

  test('a leaf that is given up before its worker has heard of the cancel still gets its signal', async () => {
    const [running, aborted] = [gate(), gate()]
    const watcher = leaf('watcher', (_, ctx) => running.open() ?? untilAborted(ctx.signal).finally(aborted.open))
    const { startWorker } = await startAct(
      async (scope) => {
        const { handle } = await scope.spawn(watcher)
        await running.opened
        await Promise.all([handle.cancel(), scope.call(hang)])
      },
      { graceMs: 0 },
    )
    await startWorker([watcher, hang], { roles: ['executor'] })
    await expect(aborted.opened).resolves.toBeUndefined()
  })

  test('thousands of queued children are cancelled without running', async () => {
    const { run } = await startAct(
      async (scope) => void (await Promise.all(Array.from({ length: 2_000 }, () => scope.spawn(hang)))),
    )
    await run.result()
    const { nodes } = await run.view()
    expect(nodes.filter(({ settled, attempts }) => settled.reason === 'cancelled' && attempts === 0)).toHaveLength(
      2_000,
    )
  })

  test('a scope is closed once act has ended, and its steps are told to stop', async () => {
    let leaked: unknown
    const result = await runAct((scope) => {
      leaked = scope
      scope.step('loser', (ctx) => untilAborted(ctx.signal).finally(() => ctx.meter({ tokens: 3 })))
      return scope.sleep(0)
    })
    expect(result).toMatchObject({ status: 'done', spent: { tokens: 3 } })
    expect(await leaked.spawn(echo, 1)).toEqual({ ok: false, reason: 'scope-closed' })
    await expect(leaked.step('late', () => 1)).rejects.toMatchObject({ code: 'SCOPE_CLOSED' })
  })
})

test("an agent's view is of its own subtree", async () => {
  const viewer = agent('viewer', async (tokens, scope) => {
    await scope.call(spend, { tokens })
    const { spent, nodes } = await scope.view()
    return [spent.tokens, nodes.map(({ actor, depth }) => `${actor} ${depth}`)]
  })
  const out = await outOf((scope) => Promise.all([1, 2].map((tokens) => scope.call(viewer, tokens))), {
    actors: [viewer, spend],
  })
  expect(out).toEqual([1, 2].map((tokens) => [tokens, ['viewer 1', 'spend 2']]))
})
