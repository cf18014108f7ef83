import { randomBytes, randomUUID } from 'node:crypto'
import { setTimeout as delay, setImmediate as immediate } from 'node:timers/promises'
import { checkReplay } from '@coppice/supervisor'
import { describeDifference } from '@coppice/supervisor/scope/difference'
import { StepOrder } from '@coppice/supervisor/scope/step-order'
import { channels, defineAgent, defineApp } from 'coppice'
import { expect, test } from 'vitest'
import { z } from 'zod'
import { startAct, startRoot } from '#support/in-process'
import { eventOf, gate, journalOf, never, untilAborted } from '#support/waiting'
import { agent, echo, failing, hang, leaf } from './actors'

const warningsOf = async (run) => (await run.view()).nodes.flatMap(({ warnings = [] }) => warnings)
/** Waits outside the scope, and makes as many promises whatever it waits for. */
const comeIn = (after) => new Promise((resolve) => setTimeout(() => Promise.resolve(after).then(resolve)))
const neverEnds = never()
const readAll = () => [Date.now(), new Date(), Date(), Math.random(), randomUUID(), crypto.randomUUID()]

test('the clock, Math.random and randomUUID give in a replay what they gave before', async () => {
  const seen = []
  const { run, root, worker, startWorker } = await startAct(
    async (scope) => {
      const first = readAll()
      const all = [first, await scope.call(echo, first), readAll()]
      seen.push(all)
      await scope.ask('go on?')
      return readAll()
    },
    { actors: [echo] },
  )
  await eventOf(run, { on: 'answer' })
  await worker.crash()
  await startWorker([root, echo])
  await run.answer('go on?', true)
  const { out, warnings } = await run.result()
  expect(seen).toEqual([seen[0], seen[0]])
  expect(new Set([seen[0][0][4], seen[0][2][4], out[4]]).size).toBe(3)
  expect(warnings).toBeUndefined()
})

test('a step that was in flight at a crash runs again with its id and its key, even if a patch now comes before it', async () => {
  const [ids, inFlight] = [[], gate()]
  const { run, root, worker, startWorker } = await startAct((scope) => {
    if (ids.length > 0) scope.patched('deployed meanwhile')
    const id = randomUUID()
    return scope.step('order', ({ signal, idempotencyKey }) => {
      if (ids.push([id, idempotencyKey]) > 1) return
      inFlight.open()
      return new Promise((resolve) => signal.addEventListener('abort', resolve))
    })
  })
  await inFlight.opened
  await worker.crash()
  await startWorker([root])
  await run.result()
  expect(ids).toEqual([ids[0], ids[0]])
})

test('a run that goes on from another has the id that its reused step had', async () => {
  let isBroken = true
  const { run, root, client } = await startAct(async (scope) => {
    const id = randomUUID()
    const created = await scope.step('create', () => id)
    return [created, await scope.step('charge', () => (isBroken ? Promise.reject(new Error('down')) : id))]
  })
  await run.result()
  isBroken = false
  const { out } = await (await client.start(root, undefined, { from: run.id })).result()
  expect(out).toEqual([out[0], out[0]])
})

test("what the schema of a task or of an answer reads replays the same, and so does act's own reading", async () => {
  const seen = []
  const schema = z
    .object({ id: z.string().default(randomUUID), read: z.any().default(() => readAll()) })
    .transform(async (value) => [value, await immediate(), Math.random()])
  const root = defineAgent({
    name: 'order',
    input: schema,
    async act(task, scope) {
      seen.push([task, randomUUID(), await scope.ask('which?', { schema }), randomUUID()])
      await scope.ask('go on?')
    },
  })
  const { run, worker, startWorker } = await startRoot(root, { task: {} })
  await eventOf(run, { question: 'which?' })
  await run.answer('which?', {})
  await eventOf(run, { question: 'go on?' })
  await worker.crash()
  await startWorker([root])
  await run.answer('go on?', true)
  expect((await run.result()).warnings).toBeUndefined()
  expect(seen).toEqual([seen[0], seen[0]])
})

test('a schema that reads what cannot be journaled is reported with its file and line', async () => {
  const input = z.string().default(() => randomBytes(8).toString('hex'))
  const { run } = await startRoot(defineAgent({ name: 'order', input, act() {} }))
  expect((await run.result()).warnings).toEqual([
    { code: 'REPLAY_UNSAFE', message: expect.stringMatching(/replay-checks.test.ts:\d+ reads randomBytes/) },
  ])
})

const HostsDate = Date

test('steps, leaves and the host read the real sources, and have the real Date', async () => {
  const reads = leaf('reads', () => Date === HostsDate && readAll().length)
  const { run } = await startAct(
    async (scope) => {
      scope.log.info('a line has a time')
      class Later extends Date {}
      expect([new Date(0).constructor === Date, new Later(5) instanceof Later, +new Date(5)]).toEqual([true, true, 5])
      return [await scope.step('reads', () => randomBytes(readAll().length).length), await scope.call(reads)]
    },
    { actors: [reads] },
  )
  expect((await run.result()).out).toEqual([6, 6])
  expect((await journalOf(run)).filter(({ type }) => type === 'observed' || type === 'warned')).toEqual([])
  class Later extends Date {}
  expect([new Date().constructor === Date, new Later(5) instanceof Later, +new Date(5), Date.UTC(1970, 0)]).toEqual([
    true,
    true,
    5,
    0,
  ])
})

test.each([
  [/reads randomBytes\(\)/, () => randomBytes(16)],
  [/reads getRandomValues\(\)/, () => crypto.getRandomValues(new Uint8Array(4))],
  [/reads performance.now\(\)/, () => performance.now()],
  [/follows a wait on something outside/, (scope) => delay(1).then(() => scope.sleep(0))],
  [/follows a wait on something outside/, (scope) => Promise.all([immediate(), scope.sleep(0)])],
  [/Math.random\(\) more than 1,000 times/, () => Array.from({ length: 100_000 }, () => Math.random())],
])(
  '%s is reported on the first run, with its file and line, once however often it replays',
  async (message, breach) => {
    const { run, root, worker, startWorker, logs } = await startAct(async (scope) => {
      await breach(scope)
      await scope.ask('go on?')
    })
    await eventOf(run, { on: 'answer' })
    const expected = [{ code: 'REPLAY_UNSAFE', message: expect.stringMatching(/replay-checks.test.ts:\d+ /) }]
    expect(await warningsOf(run)).toEqual(expected)
    expect(logs.filter(({ msg }) => message.test(msg))).toHaveLength(1)
    await worker.crash()
    await startWorker([root])
    await run.answer('go on?', true)
    expect(await run.result()).toMatchObject({ status: 'done', warnings: expected })
    expect(await warningsOf(run)).toEqual(expected)
  },
)

test.each([
  ['parks', (who) => who, { type: 'parked', why: expect.stringContaining('in another order') }],
  ['goes on if their results are the same', () => 'saved', { type: 'settled', status: 'done' }],
])('a replay whose steps of one name come in another order %s', async (_, resultFor, ending) => {
  let order = ['alice', 'bob']
  const { run, root, worker, startWorker } = await startAct(async (scope) => {
    const first = gate()
    const summarise = async (who) => {
      await (who === order[0] ? delay(1) : first.opened.then(() => delay(1)))
      first.open()
      return scope.step('summarise', () => resultFor(who))
    }
    await Promise.all(['alice', 'bob'].map(summarise))
    await scope.ask('go on?')
  })
  await eventOf(run, { on: 'answer' })
  await worker.crash()
  order = order.toReversed()
  await run.answer('go on?', true)
  await startWorker([root])
  expect(await eventOf(run, ({ type }) => type === 'parked' || type === 'settled')).toMatchObject(ending)
})

test.each(['in flight', 'not begun'])(
  'steps in another order park the run also if the second was %s',
  async (second) => {
    let [order, isFirstTry] = [['bob', 'alice'], true]
    const { run, root, worker, startWorker } = await startAct(async (scope) => {
      const first = gate()
      const summarise = async (who) => {
        const isStuck = isFirstTry && who === order[1]
        await comeIn(who === order[0] ? undefined : isStuck && second === 'not begun' ? neverEnds : first.opened)
        first.open()
        await scope.step('summarise', ({ signal }) => (isStuck ? untilAborted(signal) : who))
        await scope.ask('go on?')
      }
      await Promise.all(['alice', 'bob'].map(summarise))
    })
    await eventOf(run, { on: 'answer' })
    await worker.crash()
    ;[order, isFirstTry] = [order.toReversed(), false]
    await startWorker([root])
    expect((await eventOf(run, { type: 'parked' })).why).toContain('in another order')
  },
)

test('calls that are left behind by a return are reported; the loser of a race and a last message are not', async () => {
  const forgets = agent('forgets', (_, scope) => {
    for (const n of [1, 2, 3]) scope.call(echo, n)
  })
  const races = agent('races', async (_, scope) => {
    await Promise.race([scope.call(echo, 1), scope.ask('stop?')])
    scope.send(scope.parentId, 'bye')
  })
  const { run } = await startAct((scope) => Promise.all([scope.call(forgets), scope.call(races)]), {
    actors: [forgets, races, echo],
  })
  await run.result()
  expect(await warningsOf(run)).toEqual([
    { code: 'NOT_AWAITED', message: expect.stringContaining('a call of echo and 2 more') },
  ])
})

test.each([
  ['call', (scope) => scope.call(echo, 1)],
  ['map', (scope) => scope.map(echo, [1])],
  ['step', (scope) => scope.step('late', () => {})],
  ['sleep', (scope) => scope.sleep(0)],
])('a %s after a return is logged, and throws only while a worker can contain that', async (_, callLate) => {
  const scopes = []
  const { run, root, cluster, worker, logs } = await startAct((scope) => void scopes.push(scope), { actors: [echo] })
  await run.result()
  await checkReplay(cluster, run.id, defineApp({ root }), true)
  const [live, replayed] = scopes
  const outcomeOf = (scope) => Promise.race([callLate(scope).catch(({ code }) => code), immediate('no answer')])
  expect([await outcomeOf(live), await outcomeOf(replayed)]).toEqual(['SCOPE_CLOSED', 'no answer'])
  expect(logs.filter(({ msg }) => /NOT_AWAITED.*replay-checks.test.ts:\d+ /.test(msg))).toHaveLength(1)
  await worker.stop()
  expect(await outcomeOf(live)).toBe('no answer')
})

test('work that is still going on at a return is reported, though the code has awaited something else since', async () => {
  const { run } = await startAct(
    async (scope) => {
      for (const _ of [1, 2]) scope.call(hang)
      await scope.step('log', () => {})
    },
    { actors: [hang] },
  )
  expect((await run.result()).warnings[0].message).toContain('a call of hang and 1 more')
})

test('a failure that nothing awaited is reported; one that was awaited late, or through Promise.allSettled, is not', async () => {
  const handles = agent('handles', async (_, scope) => {
    const [late, ...others] = [1, 2, 3].map(() => scope.call(failing))
    await Promise.allSettled(others)
    try {
      await late
    } catch {}
  })
  const { run } = await startAct(
    async (scope) => {
      scope.step('charge', () => Promise.reject(new Error('declined')))
      await scope.call(handles)
    },
    { actors: [handles, failing] },
  )
  await run.result()
  expect(await warningsOf(run)).toEqual([
    { code: 'NOT_AWAITED', message: 'It never awaited step "charge", which failed: declined' },
  ])
})

test("a timer that fires before a call or a return is reported; a cleared timer, a step's and Coppice's own are not", async () => {
  const { run } = await startAct(async (scope) => {
    const cleared = setTimeout(() => {}, 60_000)
    let tries = 0
    await scope.step('retried', () => (tries++ ? delay(1) : Promise.reject(new Error('once'))), { retries: 1 })
    await scope.channels('notes', { last: channels.lastValue() }).snapshot()
    await scope.sleep(1)
    clearTimeout(cleared)
    for (const setTimer of [(fire) => setTimeout(fire), setImmediate]) {
      const fired = new AbortController()
      setTimer(() => fired.abort())
      await scope.step('work', () => untilAborted(fired.signal).catch(() => {}))
      await scope.sleep(0)
    }
    const limit = AbortSignal.timeout(1)
    await scope.step('work', () => untilAborted(limit).catch(() => {}))
    return limit.aborted
  })
  await run.result()
  const message = expect.stringMatching(/timer set at \S+replay-checks.test.ts:\d+ /)
  expect(await warningsOf(run)).toEqual(Array(3).fill({ code: 'REPLAY_UNSAFE', message }))
})

test("a timer's readings of the clock are not given to the code that is in turn", async () => {
  const [seen, ticked] = [[], gate()]
  const { run, root, worker, startWorker } = await startAct(async (scope) => {
    setTimeout(() => ticked.open(Math.random()))
    await scope.step('wait', () => ticked.opened).then(() => seen.push(Math.random()))
    await scope.ask('go on?')
  })
  await eventOf(run, { on: 'answer' })
  await worker.crash()
  await startWorker([root])
  await run.answer('go on?', true)
  await run.result()
  expect(seen).toEqual([seen[0], seen[0]])
})

test.each([
  [[{ content: 'Be breif.' }], [{ content: 'Be brief.' }], '[0].content was "Be breif.", and is now "Be brief."'],
  [`${'a'.repeat(99)}x`, `${'a'.repeat(99)}y`, `it was "…${'a'.repeat(40)}x", and is now "…${'a'.repeat(40)}y"`],
  [{ a: 1 }, { a: 1, b: [2] }, 'b is new: [ 2 ]'],
  [[1, 2], [1], '[1] is gone: 2'],
  [{ a: 1, b: 2 }, { b: 2, a: 1 }, 'it has the same values, with keys in another order'],
])('the difference between %j and %j is put in words', (was, now, words) => {
  expect(describeDifference(was, now)).toBe(words)
})

test('a divergence shows what differs in a task that is too large to be inline', async () => {
  const version = (prompt) =>
    agent('chat', async (_, scope) => [
      await scope.call(echo, { filler: 'x'.repeat(9_000), prompt }),
      await scope.receive(),
    ])
  const { run, worker, startWorker } = await startRoot(version('old'), { actors: [echo] })
  await eventOf(run, { on: 'message' })
  await worker.stop()
  await startWorker([version('new'), echo])
  expect((await eventOf(run, { type: 'parked' })).why).toContain('prompt was "old", and is now "new"')
})

test('a root that is edited into throwing a TypeError is parked for mended code; one that always threw fails', async () => {
  const sound = agent('root', async (_, scope) => (await scope.receive()).length)
  const broken = agent('root', async (_, scope) => (await scope.receive()).oops.length)
  const { run, client, worker, startWorker } = await startRoot(sound)
  await eventOf(run, { on: 'message' })
  await worker.stop()
  const second = await startWorker([broken])
  const fresh = await client.start(broken)
  await Promise.all([run.send('four'), fresh.send('four')])
  expect(await fresh.result()).toMatchObject({ reason: 'failed' })
  await eventOf(run, { type: 'parked' })
  await second.stop()
  await startWorker([sound])
  expect((await run.result()).out).toBe(4)
})

test('a stored run is replayed against other code with no step run and nothing written', async () => {
  let steps = 0
  const version = (name) =>
    agent('child', async (life, scope) => {
      await scope.step(name, () => ++steps)
      await scope.call(failing).catch(() => {})
      if (life === 0) return scope.continueAsNew(1)
      return Promise.all([scope.step('in flight', () => ++steps), scope.receive()])
    })
  const { run, root, cluster } = await startAct((scope) => scope.call(version('old'), 0), {
    actors: [version('old'), failing],
  })
  await eventOf(run, { name: 'in flight' })
  const before = (await run.view()).seq
  const check = (name) => checkReplay(cluster, run.id, defineApp({ actors: [root, version(name)] }), true)
  expect(await check('old')).toMatchObject({ replayed: 3, differences: [] })
  expect((await check('new')).differences).toEqual(
    Array(2).fill(`child #1 of run ${run.id}: call 1 is step "old" in the journal, but the code now makes step "new"`),
  )
  expect([steps, (await run.view()).seq]).toEqual([3, before])
})

test.each([
  [[10, 20, 30], false],
  [[20, 10, 30], true],
])('branches %j that an earlier version had numbered 20, 30 and 40 are swapped: %s', (branches, isSwapped) => {
  const order = new StepOrder(undefined)
  const notes = branches.map((branch, n) => order.note('fetch', n + 1, branch, [20 + 10 * n, 0]))
  expect(notes.some((note) => note.isSwapped)).toBe(isSwapped)
})
