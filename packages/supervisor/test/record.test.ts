// Drives the Lua directly, with no workers, so that operations can come in any order, late, and twice.
import { randomUUID } from 'node:crypto'
import { pack } from '@coppice/supervisor/record/payload'
import { encode } from '@msgpack/msgpack'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { checkRun, snapshot } from '#support/checkers'
import { openTestbed } from '#support/in-process'
import { seed } from '#support/seed'
import { claim, NULL, specOf, startRaw } from './raw-record'

const amount = fc.option(fc.integer({ min: 0, max: 40 }), { nil: undefined })
const amounts = fc.record({ tokens: amount, usd: amount, iterations: amount })
const weights = {
  spawn: 8,
  claim: 8,
  hold: 5,
  settle: 4,
  meter: 2,
  finish: 3,
  fail: 3,
  cancel: 1,
  evict: 1,
  topUp: 1,
  sleep: 1,
}
const move = fc.record({
  kind: fc.oneof(...Object.entries(weights).map(([kind, weight]) => ({ weight, arbitrary: fc.constant(kind) }))),
  pick: fc.nat(),
  flag: fc.boolean(),
  amounts,
  restart: fc.constantFrom(undefined, 'transient', 'permanent'),
  strategy: fc.constantFrom(undefined, 'one_for_all', 'rest_for_one'),
  // Timers that are due at once, or never.
  deadlineMs: fc.constantFrom(0, 60_000, ...Array(8).fill(undefined)),
  backoffMs: fc.constantFrom(0, 0, 60_000),
  repeated: fc.boolean(),
  stale: fc.integer({ min: 0, max: 9 }).map((n) => n === 0),
})

function toOperation({ kind, pick, flag, amounts, restart, strategy, stale, deadlineMs, backoffMs }, nodes, serial) {
  const running = nodes.filter(({ state }) => state === 'running')
  const among = (list) => list[pick % list.length] ?? nodes[0]
  const by = ({ id, attempt = 0 }) => ({ node: id, attempt: stale ? attempt - 1 : attempt })
  const agent = among(running.filter((node) => node.kind === 'agent'))
  // The root ends rarely, or most sequences would be short.
  const ending = among(running.slice(pick % 7 ? 1 : 0))
  const holder = among(running.filter((node) => Object.keys(node.holds ?? {}).length > 0))
  const backoff = { initialMs: backoffMs, maxMs: backoffMs }
  const intensity = { maxRestarts: pick % 3, withinMs: 60_000 }
  return {
    spawn: {
      type: 'spawn',
      ...by(agent),
      call: serial,
      spec: specOf(flag ? 'agent' : 'executor', { limit: amounts, restart, strategy, backoff, intensity }),
      deadlineMs,
    },
    claim: { ...claim(flag ? 'agent' : 'executor', String(serial)), stands: !flag && pick % 2 === 0 },
    hold: { type: 'hold', ...by(among(running)), hold: `h${serial}`, amounts, least: pick % 3 ? undefined : {} },
    settle: { type: 'charge', ...by(holder), hold: Object.keys(holder.holds ?? {})[0] ?? 'none', amounts },
    meter: { type: 'charge', ...by(among(running)), amounts },
    finish: running.length > 1 && { type: 'finish', ...by(ending), outcome: { status: 'done', out: NULL } },
    fail: running.length > 1 && {
      type: 'finish',
      ...by(ending),
      outcome: { status: 'down', reason: 'failed' },
      interrupted: flag,
    },
    cancel: nodes.length > 1 && { type: 'cancel', request: `r${serial}`, target: among(nodes.slice(1)).id },
    evict: { type: 'evict', lease: among(running).lease ?? '0' },
    topUp: { type: 'topUp', request: `r${serial}`, amounts },
    sleep: { type: 'wait', ...by(agent), call: serial, on: flag ? 'time' : 'message', ms: flag ? 60_000 : undefined },
  }[kind]
}

/** The rule, worked out afresh: a request fits if the nearest node that states each dimension has that much free. */
function fits(nodes, id, wanted) {
  return Object.entries(wanted ?? {}).every(([dimension, size]) => {
    let payer = nodes[id]
    while (payer && payer.limit?.[dimension] === undefined) payer = nodes[payer.parent]
    return (
      !size ||
      !payer ||
      size <= payer.limit[dimension] - (payer.reserved[dimension] ?? 0) - (payer.spent[dimension] ?? 0)
    )
  })
}

test(`the budget equation holds after every operation, repeated and stale ones included (SEED=${seed})`, async () => {
  const { cluster } = await openTestbed()
  const seen = new Set()
  const rootLimit = fc.record({
    tokens: fc.integer({ min: 0, max: 200 }),
    usd: fc.option(fc.integer({ min: 0, max: 200 }), { nil: undefined }),
  })
  const property = fc.asyncProperty(
    rootLimit,
    fc.array(move, { minLength: 40, maxLength: 70 }),
    async (limit, moves) => {
      const { id, commit, again } = await startRaw(
        cluster,
        { limit, strategy: moves[0].strategy },
        { graceMs: moves[0].backoffMs },
      )
      let before = await checkRun(cluster, id)
      for (const [index, each] of moves.entries()) {
        const op = toOperation(each, before.nodes, index + 2)
        if (!op) continue
        const reply = await commit(op)
        const after = await checkRun(cluster, id)
        const news = after.events.slice(before.events.length)
        for (const { type } of news) seen.add(type)

        // A timer that fell due in the same commit may have changed what was free.
        const [{ type, reason } = {}] = news
        if (op.type === 'hold' && !op.least && (type === 'held' || (!type && reply.replies[0].shortfall))) {
          expect(type === 'held').toBe(fits(before.nodes, op.node, op.amounts))
        }
        if (op.type === 'spawn' && (type === 'spawned' || reason === 'budget-exhausted')) {
          expect(type === 'spawned').toBe(fits(before.nodes, op.node, op.spec.limit))
        }
        if (each.stale && op.node && !type) expect(reply.replies[0]).toEqual({ refused: 'FENCED' })
        if (each.repeated) {
          expect(await again(op)).toEqual(reply)
          expect(await snapshot(cluster, id)).toEqual({ run: after.run, nodes: after.nodes })
        }
        before = after
      }

      // Whatever state it is in, a cancel ends it, once those who are told to stop have done so.
      await commit({ type: 'cancel', request: 'last', target: '0' })
      await commit(
        ...(await snapshot(cluster, id)).nodes.flatMap(({ lease }) => (lease ? [{ type: 'evict', lease }] : [])),
      )
      expect((await checkRun(cluster, id)).run.result).toBeDefined()
    },
  )
  await fc.assert(property, { seed, numRuns: Number(process.env.RUNS ?? 25), endOnFailure: !process.env.SEED })
  expect([...seen]).toEqual(
    expect.arrayContaining(['spawned', 'refused', 'held', 'charged', 'requeued', 'settled', 'stopping']),
  )
})

test('a batch that arrives after a later one is refused', async () => {
  const { cluster } = await openTestbed()
  const { id, commit, send } = await startRaw(cluster, {})
  const charge = { type: 'charge', node: '0', attempt: 1, amounts: { tokens: 1 } }
  await commit(charge)
  await commit(charge)
  await expect(send(2, [charge])).rejects.toThrow(/STALE/)
  expect((await snapshot(cluster, id)).nodes[0].spent).toEqual({ tokens: 2 })
})

test('a lease that was evicted can neither write nor claim', async () => {
  const { cluster } = await openTestbed()
  const { commit } = await startRaw(cluster, {})
  const finish = { type: 'finish', node: '0', attempt: 1, outcome: { status: 'done', out: NULL } }
  const { replies, notices } = await commit(
    { type: 'evict', lease: '1' },
    claim('agent', '1'),
    claim('agent', '2'),
    finish,
  )
  expect([replies[1], replies[3]]).toEqual([{ refused: 'FENCED' }, { refused: 'FENCED' }])
  expect(notices.assignments).toMatchObject([{ node: '0', attempt: 2 }])
})

test('a result that crossed with a cancel stands; one returned after the signal does not', async () => {
  const { cluster } = await openTestbed()
  for (const [interrupted, result] of [
    [false, { status: 'done', out: NULL }],
    [true, { reason: 'cancelled', partial: NULL }],
  ]) {
    const { id, commit } = await startRaw(cluster, {})
    await commit(
      { type: 'cancel', request: 'r', target: '0' },
      { type: 'finish', node: '0', attempt: 1, interrupted, outcome: { status: 'done', out: NULL } },
    )
    expect((await checkRun(cluster, id)).run.result).toMatchObject(result)
  }
})

test('operations issued together share one script call', async () => {
  const { cluster } = await openTestbed()
  const { id } = await startRaw(cluster, {})
  const monitor = await cluster.redis.monitor()
  const calls = []
  const sentinel = randomUUID()
  const done = new Promise((resolve) =>
    monitor.on('monitor', (_, [command, ...args]) => {
      if (command === 'evalsha' && args[2] === cluster.record(id).key) calls.push(command)
      if (args[0] === sentinel) resolve()
    }),
  )
  await Promise.all(
    Array.from({ length: 200 }, () =>
      cluster.commit(id, { type: 'charge', node: '0', attempt: 1, amounts: { tokens: 1 } }),
    ),
  )
  await Promise.all([cluster.redis.echo(sentinel), done])
  monitor.disconnect()
  expect(calls).toHaveLength(1)
  expect((await checkRun(cluster, id)).view.spent.tokens).toBe(200)
})

test('a run in a newer format is refused by name', async () => {
  const { cluster, client } = await openTestbed()
  await cluster.redis.set(cluster.record('future').key, Buffer.from(encode({ format: 3 })))
  for (const attempt of [() => client.run('future').view(), () => client.run('future').pause()]) {
    await expect(attempt()).rejects.toMatchObject({
      code: 'UNKNOWN_FORMAT',
      message: expect.stringContaining('format 3'),
    })
  }
})

test('a batch that fails midway leaves the record as it was', async () => {
  const { cluster } = await openTestbed()
  const { id, commit } = await startRaw(cluster, {})
  const dump = async () =>
    Promise.all(
      (await cluster.redis.keys(`${cluster.record(id).key}*`)).sort().map((key) => cluster.redis.dumpBuffer(key)),
    )
  const before = await dump()
  const spawn = { type: 'spawn', node: '0', attempt: 1, call: 1, spec: specOf('executor') }
  await expect(commit(spawn, claim('executor', '2'), { type: 'no such transition' })).rejects.toThrow()
  expect(await dump()).toEqual(before)
})

test('workers that were killed from outside are not held against a node', async () => {
  const { cluster } = await openTestbed()
  const { id, commit } = await startRaw(cluster, {})
  for (let lease = 1; lease < 8; lease++)
    await commit({ type: 'evict', lease: `${lease}`, blameless: true }, claim('agent', `${lease + 1}`))
  expect((await checkRun(cluster, id)).view.nodes[0]).toMatchObject({ state: 'running', attempts: 8 })
})

test('a stopped agent has its questions withdrawn a few hundred at a time, and none can be answered meanwhile', async () => {
  const { cluster } = await openTestbed()
  const { id, commit } = await startRaw(cluster, {})
  const record = cluster.record(id)
  const ask = (call) => ({ type: 'wait', node: '0', attempt: 1, call, on: 'answer', question: '?' })
  await commit(...Array.from({ length: 1_000 }, (_, n) => ask(n + 1)))
  await commit({ type: 'cancel', target: '0', request: 'a' })
  const left = await record.questions()
  expect(left.length).toBeGreaterThan(0)
  expect(left.length).toBeLessThan(1_000)

  const { replies } = await commit({ type: 'answer', wait: `${left.at(-1).seq}`, value: NULL, request: 'b' })
  expect(replies).toEqual([{ refused: 'UNKNOWN_QUESTION' }])
  await commit({ type: 'tick' })
  expect(await record.countQuestions()).toBe(0)
})

test('a result that comes after its run was removed leaves no blob', async () => {
  const { cluster } = await openTestbed()
  const id = randomUUID()
  const packed = pack('x'.repeat(10_000), 'The result')
  const finish = { type: 'finish', node: '0', attempt: 1, outcome: { status: 'done', out: packed.payload } }
  expect(await cluster.commit(id, finish, packed)).toEqual({ refused: 'RUN_NOT_FOUND' })
  expect(await cluster.redis.keys(`*${id}*`)).toEqual([])
})
