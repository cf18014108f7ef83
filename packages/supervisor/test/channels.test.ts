import { channels } from 'coppice'
import { expect, test } from 'vitest'
import { openTestbed, outOf, startAct } from '#support/in-process'
import { eventOf, gate } from '#support/waiting'
import { openRedisProxy } from '../../../test/faults/redis-proxy'
import { agent, leaf } from './actors'

const spec = { total: channels.delta(), votes: channels.barrier(2) }

test('an agent sees in a replay what it saw before, and waits on a barrier without holding up a handover', async () => {
  const vote = leaf('vote', (name, ctx) =>
    ctx.channels('poll', spec).apply({ id: ctx.idempotencyKey, writes: [['votes', name]] }),
  )
  const { run, root, worker, startWorker, client } = await startAct(
    async (scope) => {
      const poll = scope.channels('poll', spec)
      await poll.apply({ writes: [['total', 1]] })
      const seen = [await poll.get('total'), await poll.isReady('votes'), await poll.snapshot()]
      const refused = await poll.apply({ writes: [['total', 'x']] }).catch((error) => error.code)
      await scope.call(vote, 'leaf')
      return [...seen, refused, await poll.whenReady('votes'), await poll.get('total')]
    },
    { actors: [vote] },
  )
  await eventOf(run, { type: 'settled' })
  await worker.stop(3_600_000)
  await client.channels('poll', spec).apply({
    writes: [
      ['total', 10],
      ['votes', 'client'],
    ],
  })
  await startWorker([root])
  expect((await run.result()).out).toEqual([1, false, { total: 1 }, 'INVALID_VALUE', ['leaf', 'client'], 11])
})

test('an update that reached the store, but not the journal, is not applied again by the replay', async () => {
  const { client, options, startWorker } = await openTestbed()
  const proxy = await openRedisProxy(options.redisUrl)
  const recording = gate()
  proxy.traps.before = (ops) => ops.some(({ type }) => type === 'record') && (recording.open() ?? true)
  const adder = agent('adder', (_, scope) => scope.channels('sum', spec).apply({ writes: [['total', 1]] }))
  const doomed = await startWorker([adder], { redisUrl: proxy.url })
  const run = await client.start(adder)
  await recording.opened
  await doomed.crash()
  await startWorker([adder])
  expect(await run.result()).toMatchObject({ status: 'done' })
  expect(await client.channels('sum', spec).get('total')).toBe(1)
})

test("an agent's update is taken as it is at the call", async () => {
  const out = await outOf(async (scope) => {
    const store = scope.channels('log', { log: channels.topic() })
    const entry = { n: 0 }
    await Promise.all([1, 2].map((n) => store.apply({ writes: [['log', Object.assign(entry, { n })]] })))
    return store.get('log')
  })
  expect(out).toEqual([{ n: 1 }, { n: 2 }])
})
