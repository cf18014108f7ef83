import { describe, expect, test } from 'vitest'
import { openTestbed, outOf, startAct, startRoot } from '#support/in-process'
import { collect, eventOf, gate, journalOf, untilAborted } from '#support/waiting'
import { agent, echo, hang, leaf, leaves, listen, spend } from './actors'

const actors = leaves

/** A whole run on the same worker. By its end, whatever the worker was going to do at once, it has done. */
const roundTrip = async (client) => (await client.start(echo, 1)).result()

describe('cancel and deadlines', () => {
  const waits = {
    sleeping: (scope) => scope.sleep(3_600_000),
    receiving: (scope) => scope.receive(),
    asking: (scope) => scope.ask('well?'),
    stepping: (scope) => scope.step('slow', (ctx) => untilAborted(ctx.signal)),
    calling: (scope) => scope.call(hang),
  }
  const waiter = agent('waiter', (how, scope) => waits[how](scope))
  const everything = async (scope) => {
    await scope.call(echo, 'paid for')
    await scope.spawn(listen, null)
    await scope.spawn(echo, 'queued', { placement: { no: 'where' } })
    for (const how of Object.keys(waits)) await scope.spawn(waiter, how)
    return collect(scope.settled())
  }

  test.each([
    ['cancelled', {}, (run) => run.cancel()],
    ['deadline', { budget: { deadlineMs: 2_500 } }, () => {}],
  ])(
    '%s reaches children on other workers, whatever they wait for, children first, and keeps paid results',
    async (reason, options, stop) => {
      // With this grace, a node that did not hear would hang the test.
      const start = { ...options, graceMs: 3_600_000 }
      const root = agent('root', (_, scope) => everything(scope))
      const { client, startWorker } = await openTestbed()
      await startWorker([root])
      await startWorker([waiter], { roles: ['scope'] })
      await startWorker(leaves, { roles: ['executor'] })
      const run = await client.start(root, null, start)
      await Promise.all([eventOf(run, { type: 'waiting' }, 3), eventOf(run, { type: 'started', node: '9' })])
      await stop(run)
      expect(await run.result()).toMatchObject({ reason })
      const { nodes, questions } = await run.view()
      expect(nodes.map(({ settled }) => settled.reason ?? settled.out)).toEqual([
        reason,
        'paid for',
        ...Array(8).fill(reason),
      ])
      expect(questions).toEqual([])
    },
  )

  test('cancelling a subtree leaves the rest running', async () => {
    const { run } = await startAct(
      (scope) => Promise.all([scope.call(waiter, 'calling').catch((error) => error.message), scope.call(listen)]),
      {
        actors: [waiter, ...leaves],
      },
    )
    await eventOf(run, { type: 'started', node: '3' })
    await run.cancel({ node: '1', reason: 'not needed' })
    await eventOf(run, { type: 'settled', node: '1' })
    await run.send('untouched', { node: '2' })
    expect((await run.result()).out).toEqual(['waiter was cancelled: not needed', 'untouched'])
    await expect(run.cancel({ node: '99' })).rejects.toMatchObject({ code: 'NODE_NOT_FOUND' })
  })

  test('a leaf that is cancelled while its task is being fetched never runs', async () => {
    const [fetching, proceed] = [gate(), gate()]
    let ran = false
    const validate = async (value) => {
      fetching.open()
      await proceed.opened
      return { value }
    }
    const slow = leaf('slow', () => (ran = true), { input: { '~standard': { version: 1, vendor: 'test', validate } } })
    const { run, client } = await startAct((scope) => scope.call(slow), { actors: [slow, echo] })
    await fetching.opened
    await run.cancel()
    await roundTrip(client)
    proceed.open()
    expect(await run.result()).toMatchObject({ reason: 'cancelled' })
    expect(ran).toBe(false)
  })

  test('during the grace period, an agent can clean up and report its spending, but cannot start or hold', async () => {
    const seen = []
    const { run } = await startAct(async (scope) => {
      await scope.receive().catch(() => {})
      seen.push(await scope.spawn(echo, 1))
      await scope.step('tidy', async (ctx) => {
        seen.push(await ctx.hold({}).catch((error) => error.code))
        await ctx.meter({ tokens: 2 })
      })
      return 'half done'
    })
    await eventOf(run, { type: 'waiting' })
    await run.cancel()
    expect(await run.result()).toMatchObject({ reason: 'cancelled', spent: { tokens: 2 } })
    expect(seen).toEqual([{ ok: false, reason: 'scope-closed' }, 'CANCELLED'])
    expect((await run.view()).nodes[0].partial).toBe('half done')
  })
})

describe('pause and top-up', () => {
  test('a pause starts no new leaf and grants no new hold, and both go on after resume', async () => {
    const payer = leaf('payer', (_, ctx) =>
      ctx
        .receive()
        .then(() => ctx.progress('asking') ?? ctx.hold({ tokens: 1 }))
        .then(() => 'held'),
    )
    const { run, client } = await startAct(
      (scope) => Promise.all([scope.call(payer), scope.receive().then(() => scope.call(echo, 'started'))]),
      {
        actors: [payer, echo],
      },
    )
    await eventOf(run, { type: 'started', node: '1' })
    await run.pause()
    await Promise.all([run.send('go'), run.send('go', { node: '1' })])
    await Promise.all([eventOf(run, { type: 'spawned', node: '2' }), eventOf(run, { type: 'progressed' })])
    await roundTrip(client)
    expect(await run.view()).toMatchObject({
      status: 'paused',
      nodes: [{}, { budget: { tokens: { reserved: 0 } } }, { state: 'queued' }],
    })
    await run.resume()
    expect((await run.result()).out).toEqual(['held', 'started'])
    await expect(run.pause()).rejects.toMatchObject({ code: 'RUN_ENDED' })
  })

  const meter = leaf('meter', (usage, ctx) => ctx.meter(usage))

  test.each([
    ['a hold', (scope) => scope.call(spend, { usd: 3 })],
    ['a spawn', (scope) => scope.call(spend, { usd: 3 }, { budget: { usd: 3 } })],
    ['a meter', (scope) => scope.call(meter, { usd: 3 })],
  ])('with onExhausted: pause, %s that does not fit waits for a top-up', async (_, act) => {
    const { run } = await startAct(act, { actors: [spend, meter], budget: { usd: 1 }, onExhausted: 'pause' })
    await eventOf(run, { type: 'paused' })
    expect((await run.view()).paused).toEqual({ cause: 'budget', shortfall: { usd: 2 } })
    await run.topUp({ usd: 2.5 })
    expect(await run.result()).toMatchObject({ status: 'done', spent: { usd: 3 } })
    expect((await run.view()).nodes[0].budget.usd).toMatchObject({ limit: 3.5, overrun: 0 })
  })

  test("a top-up that is too small pauses again, and none lifts an operator's pause", async () => {
    const { run } = await startRoot(spend, { task: { tokens: 10 }, budget: { tokens: 1 }, onExhausted: 'pause' })
    await eventOf(run, { type: 'paused' })
    await run.topUp({ tokens: 1 })
    expect(await eventOf(run, { type: 'paused' }, 2)).toMatchObject({ shortfall: { tokens: 8 } })
    await run.pause()
    await run.topUp({ tokens: 8 })
    expect((await run.view()).paused).toEqual({ cause: 'operator' })
    await expect(run.topUp({ usd: 1 })).rejects.toThrow(/has no limit on usd/)
    await run.resume()
    expect(await run.result()).toMatchObject({ status: 'done' })
  })

  test("a child's own limit does not pause the run, since no top-up would raise it", async () => {
    const { run } = await startAct((scope) => scope.call(spend, { tokens: 2 }, { budget: { tokens: 1 } }), {
      actors,
      budget: { tokens: 9 },
      onExhausted: 'pause',
    })
    expect(await run.result()).toMatchObject({ reason: 'budget-exhausted' })
  })

  test('a top-up can add time', async () => {
    const { run } = await startRoot(hang, { budget: { deadlineMs: 60_000 } })
    await run.topUp({ deadlineMs: 5 })
    const [{ spawnedAt, deadline }] = (await run.view()).nodes
    expect(deadline - spawnedAt).toBe(60_005)
  })
})

describe('inboxes and questions', () => {
  test('messages are ordered per sender and delivered once, across handovers of senders and receiver', async () => {
    const sender = agent('sender', async (name, scope) => {
      for (let n = 0; n < 40; n += 2) {
        await Promise.all([
          scope.send(scope.parentId, [name, n, 'x'.repeat(n * 500)]),
          scope.send(scope.parentId, [name, n + 1]),
        ])
        if (n === 20) await scope.receive()
      }
    })
    const { run, root, worker, startWorker } = await startAct(
      async (scope) => {
        for (const name of ['a', 'b']) await scope.spawn(sender, name)
        const got = { a: [], b: [] }
        for (let count = 0; count < 80; count++) {
          const [name, n] = await scope.receive()
          got[name].push(n)
        }
        return [got, await scope.receive({ timeoutMs: 1 })]
      },
      { actors: [sender] },
    )
    await eventOf(run, { type: 'woke' }, 10)
    await worker.stop()
    await Promise.all([run.send('go on', { node: '1' }), run.send('go on', { node: '2' })])
    await startWorker([root, sender])
    const all = Array.from({ length: 40 }, (_, n) => n)
    expect((await run.result()).out).toEqual([{ a: all, b: all }, undefined])
  })

  test('a receive that timed out does not swallow the next message, in an agent or a leaf', async () => {
    const read = async (from) => [
      await from.receive({ timeoutMs: 1 }),
      from.progress?.('ready'),
      ...(await Promise.all([from.receive(), from.receive()])),
    ]
    for (const [root, ready] of [
      [agent('agent', (_, scope) => read(scope)), 'woke'],
      [leaf('leaf', (_, ctx) => read(ctx)), 'progressed'],
    ]) {
      const { run } = await startRoot(root)
      await eventOf(run, { type: ready })
      await Promise.all([run.send(null), run.send(2)])
      expect((await run.result()).out).toEqual([undefined, undefined, null, 2])
    }
  })

  test('a leaf that is taken over starts from the top, and so reads its messages from the top', async () => {
    const reader = leaf('reader', async (_, ctx) => [
      await ctx.receive(),
      ctx.progress('read one') ?? (await ctx.receive()),
    ])
    const { run, worker, startWorker } = await startRoot(reader)
    await run.send('one')
    await eventOf(run, { type: 'progressed' })
    await worker.crash()
    await run.send('two')
    await startWorker([reader])
    expect((await run.result()).out).toEqual(['one', 'two'])
  })

  test('a send to a node that has settled is false, and to one that never was is an error', async () => {
    const out = await outOf(
      async (scope) => {
        await scope.call(echo, 1)
        return [await scope.send('1', 'late'), await scope.send('7', 'lost').catch((error) => error.code)]
      },
      { actors },
    )
    expect(out).toEqual([false, 'NODE_NOT_FOUND'])
  })

  test('questions hold no slot, and an answer reaches the agent that asked', async () => {
    const asker = agent('asker', (question, scope) => scope.ask(question))
    const { run, client } = await startAct((scope) => scope.map(asker, ['same?', 'same?', 'other?']), {
      actors: [asker, echo],
      worker: { slots: 1 },
    })
    await eventOf(run, { type: 'waiting' }, 3)
    expect(await roundTrip(client)).toMatchObject({ status: 'done' })

    const { questions } = await run.view()
    await expect(run.answer('what?', 0)).rejects.toMatchObject({
      code: 'UNKNOWN_QUESTION',
      open: questions,
      message: expect.stringContaining('"other?"'),
    })
    await expect(run.answer('same?', 0)).rejects.toThrow(/2 open questions match "same\?"/)
    const second = questions.find(({ node }) => node === '2').id
    await run.answer(second, 'b')
    await expect(run.answer(second, 'again')).rejects.toMatchObject({ code: 'UNKNOWN_QUESTION' })
    await run.answer('other?', 'c')
    await run.answer('same?', 'a')
    expect((await run.result()).out.map(({ out }) => out)).toEqual(['a', 'b', 'c'])
  })
})

describe('workers', () => {
  test('a node runs only on a worker with all of its labels, and is shown as unserved until one joins', async () => {
    const where = (name) => leaf('where', () => name)
    const placement = { gpu: 'a100', zone: 'b' }
    const { run, startWorker } = await startAct((scope) => scope.call(where(), null, { placement }), {
      actors: [where('wrong')],
      worker: { labels: { gpu: 'a100' } },
    })
    expect((await eventOf(run, { type: 'unserved' })).work).toEqual([
      { kind: 'executor', actor: 'where', placement: ['gpu=a100', 'zone=b'] },
    ])
    await startWorker([where('right')], { labels: { ...placement, more: 'x' } })
    expect((await run.result()).out).toBe('right')
  })

  test('a worker that joins takes queued work at once, with no supervisor to offer it', async () => {
    const { client, startWorker } = await openTestbed()
    const run = await client.start(echo, 1)
    await startWorker([echo], { roles: ['executor'] })
    expect(await run.result()).toMatchObject({ out: 1 })
  })

  test('a large run does not starve a small one, and a worker never runs more than its slots', async () => {
    const { client, startWorker } = await openTestbed()
    const order = []
    let [running, most] = [0, 0]
    const work = leaf('work', async (name) => {
      order.push(name)
      most = Math.max(most, ++running)
      await new Promise(setImmediate)
      running--
    })
    const fan = agent('fan', ([name, count], scope) => scope.map(work, Array(count).fill(name)).then(() => {}))
    await startWorker([fan], { roles: ['supervisor', 'scope'] })
    const large = await client.start(fan, ['large', 5_000])
    await eventOf(large, { type: 'spawned', node: '5000' })
    const small = await client.start(fan, ['small', 3])
    await eventOf(small, { type: 'spawned', node: '3' })
    await startWorker([work], { roles: ['executor'], slots: 2 })
    await small.result()
    await large.cancel()
    await large.result()
    expect(order.lastIndexOf('small')).toBeLessThan(100)
    expect(most).toBeLessThanOrEqual(2)
  })

  test('a drain waits for a step in flight, records it, and starts no other', async () => {
    const [entered, proceed] = [gate(), gate()]
    const ran = []
    const { run, root, worker, startWorker } = await startAct(async (scope) => {
      await scope.step('paid', () => ran.push('paid') && (entered.open() ?? proceed.opened))
      await scope.step('next', () => ran.push('next'))
    })
    await entered.opened
    const stopped = worker.stop(60_000)
    proceed.open()
    await stopped
    expect(ran).toEqual(['paid'])
    await startWorker([root])
    await run.result()
    expect(ran).toEqual(['paid', 'next'])
  })

  test('a leaf that outlasts the drain is stopped and handed over, however often, and is never blamed', async () => {
    const long = leaf('long', (_, ctx) =>
      ctx.attempt < 7 ? untilAborted(ctx.signal).catch(() => 'cut short') : 'whole',
    )
    let { run, worker, startWorker } = await startRoot(long)
    for (let attempt = 1; attempt < 7; attempt++) {
      await eventOf(run, { type: 'started', attempt })
      await worker.stop(0)
      worker = await startWorker([long])
    }
    expect(await run.result()).toMatchObject({ out: 'whole' })
    expect((await journalOf(run)).filter(({ cause }) => cause === 'handover')).toHaveLength(6)
  })

  test('a leaf that ignores a shutdown, and ends within the grace period, keeps its result', async () => {
    const [stopping, end] = [gate(), gate()]
    const watchful = leaf('watchful', (_, ctx) => untilAborted(ctx.signal).finally(stopping.open))
    const heedless = leaf('heedless', () => end.opened, { takeover: false })
    const { run, worker } = await startAct((scope) => Promise.all([scope.call(heedless), scope.call(watchful)]), {
      actors: [watchful, heedless],
    })
    await eventOf(run, { type: 'started', node: '2' })
    await Promise.all([worker.stop(100), stopping.opened.then(() => end.open('whole'))])
    expect((await run.view()).nodes.map(({ state, settled }) => settled?.out ?? state)).toEqual([
      'queued',
      'whole',
      'queued',
    ])
  })

  test('leaves that have each lost three workers are all running again before long', async () => {
    const { run, startWorker } = await startAct((scope) => scope.map(hang, [1, 2, 3]))
    for (let attempt = 1; attempt <= 4; attempt++) {
      const worker = await startWorker([hang], { roles: ['executor'], leaseMs: 1_000 })
      await eventOf(run, { type: 'started', attempt, node: '3' })
      if (attempt < 4) await worker.crash()
    }
    expect((await run.view()).nodes.map(({ state }) => state)).toEqual(Array(4).fill('running'))
  })

  test('an agent outlives any number of lost workers that it did not kill', async () => {
    let { run, root, worker, startWorker, client } = await startAct((scope) => scope.receive(), { actors: [echo] })
    for (let attempt = 1; attempt < 7; attempt++) {
      await eventOf(run, { type: 'started', attempt })
      await roundTrip(client)
      await worker.crash()
      worker = await startWorker([root, echo])
    }
    await run.send('still here')
    expect(await run.result()).toMatchObject({ out: 'still here' })
  })
})
