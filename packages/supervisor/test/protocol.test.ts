// The control protocol as an outsider sees it: `nats`, `@msgpack/msgpack`, and docs/reference/client.md.
import { randomUUID } from 'node:crypto'
import { decode, encode } from '@msgpack/msgpack'
import { connect } from 'nats'
import { expect, onTestFinished, test } from 'vitest'
import { startAct } from '#support/in-process'
import { eventOf } from '#support/waiting'
import { echo } from './actors'

async function operatorOf({ options, run }) {
  const url = new URL(options.natsUrl)
  const nats = await connect({ servers: url.host, token: url.username })
  onTestFinished(() => nats.close())
  const raw = async (bytes, id = run.id) =>
    decode((await nats.request(`${options.namespace}.control.${id}`, bytes, { timeout: 30_000 })).data)
  return { raw, ask: (message, id) => raw(encode({ v: 1, id: randomUUID(), ...message }), id) }
}

test('every type of message works, and a repeated id is applied once', async () => {
  const bed = await startAct(
    async (scope) => {
      const heard = [await scope.ask('Ship it?'), await scope.receive(), await scope.receive()]
      await scope.call(echo, JSON.parse(`{"heard":${JSON.stringify(heard)},"__proto__":1}`))
      await scope.receive()
    },
    { actors: [echo], budget: { tokens: 1 } },
  )
  const { ask } = await operatorOf(bed)
  const twice = async (message) => {
    const id = randomUUID()
    expect([await ask({ id, ...message }), await ask({ id, ...message })]).toEqual([{ ok: true }, { ok: true }])
  }
  await eventOf(bed.run, { type: 'waiting' })

  await ask({ id: 'first pause', type: 'pause' })
  const { view } = await ask({ type: 'view' })
  expect(view).toMatchObject({ status: 'paused', questions: [{ node: '0', question: 'Ship it?' }] })
  await twice({ type: 'resume' })
  await ask({ id: 'first pause', type: 'pause' })
  expect(await ask({ type: 'answer', question: 'q999', value: 1 })).toMatchObject({
    ok: false,
    code: 'UNKNOWN_QUESTION',
    open: view.questions,
  })
  await twice({ type: 'answer', question: 'Ship it?', value: true })
  await twice({ type: 'send', message: 'one' })
  await twice({ type: 'send', node: '0', message: { two: [2] } })
  await twice({ type: 'topUp', budget: { tokens: 10 } })
  await eventOf(bed.run, { type: 'settled' })
  await twice({ type: 'cancel', reason: 'enough' })
  await bed.run.result()

  expect((await ask({ type: 'view' })).view.nodes).toMatchObject([
    {
      budget: { tokens: { limit: 11 } },
      settled: { reason: 'cancelled', error: { message: 'root was cancelled: enough' } },
    },
    { settled: { out: { heard: [true, 'one', { two: [2] }], '\\__proto__': 1 } } },
  ])
})

test('malformed and unknown messages get { ok: false, code, message }', async () => {
  const bed = await startAct((scope) => scope.receive())
  const { ask, raw } = await operatorOf(bed)
  const cases = [
    ['INVALID_MESSAGE', /not valid msgpack/, raw(new Uint8Array())],
    ['INVALID_MESSAGE', /not valid msgpack/, raw(Buffer.from('{"v":1}'))],
    ['INVALID_MESSAGE', /expected object/, raw(encode([1]))],
    ['INVALID_MESSAGE', /v: /, ask({ v: 2, type: 'pause' })],
    ['INVALID_MESSAGE', /id: /, ask({ id: null, type: 'pause' })],
    ['INVALID_MESSAGE', /type: /, ask({ type: 'explode' })],
    ['INVALID_MESSAGE', /message: /, ask({ type: 'send' })],
    ['INVALID_MESSAGE', /nodes/, ask({ type: 'cancel', nodes: ['1'] })],
    ['INVALID_BUDGET', /usd is -1/, ask({ type: 'topUp', budget: { usd: -1 } })],
    ['NODE_NOT_FOUND', /no node "9"/, ask({ type: 'cancel', node: '9' })],
    ['RUN_NOT_FOUND', /no run "absent"/, ask({ type: 'view' }, 'absent')],
    ['INVALID_RUN_ID', /not a run id/, ask({ type: 'pause' }, 'a.b')],
  ]
  for (const [code, message, reply] of cases)
    expect(await reply).toEqual({ ok: false, code, message: expect.stringMatching(message) })
  expect(await ask({ type: 'view' })).toMatchObject({ ok: true, view: { status: 'running' } })
})

test('a view too large for one message comes in pages, all as of one event', async () => {
  const bed = await startAct(
    (scope) => scope.map(echo, Array(600).fill('x'.repeat(3_000))).then(() => scope.receive()),
    { actors: [echo] },
  )
  const { ask } = await operatorOf(bed)
  await eventOf(bed.run, { type: 'waiting' })
  let page = await ask({ type: 'view' })
  const { seq, nodes } = page.view
  expect(nodes.length).toBeLessThan(601)
  await bed.run.cancel()
  while (page.next) {
    page = await ask({ type: 'view', offset: page.next, seq })
    expect(page.view).toMatchObject({ seq, status: 'running' })
    nodes.push(...page.view.nodes)
  }
  expect(nodes.map(({ id }) => Number(id))).toEqual(Array.from({ length: 601 }, (_, id) => id))
})
