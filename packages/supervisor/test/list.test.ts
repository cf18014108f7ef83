import { removeRun } from '@coppice/supervisor'
import { expect, test } from 'vitest'
import { openTestbed } from '#support/in-process'
import { collect } from '#support/waiting'
import { echo, failing, leaves, listen } from './actors'

async function openRuns() {
  const bed = await openTestbed()
  await bed.startWorker(leaves)
  const start = (id, actor, tags) => bed.client.start(actor, undefined, { id, tags })
  await (await start('a', echo, { customer: 'acme', tier: 'gold' })).result()
  await (await start('b', failing, { customer: 'acme' })).result()
  await start('c', listen, { customer: 'a "b" {c}*', tier: 'gold' })
  await (await start('d', listen)).pause()
  return { ...bed, ids: async (options) => (await collect(bed.client.list(options))).map(({ id }) => id).join('') }
}

test('runs are found by status and by tags, newest first, as they change', async () => {
  const { client, cluster, ids } = await openRuns()
  const filters = [
    [undefined, 'dcba'],
    [{ limit: 2 }, 'dc'],
    [{ status: 'paused' }, 'd'],
    [{ status: 'running' }, 'c'],
    [{ tags: { customer: 'acme' } }, 'ba'],
    [{ tags: { customer: 'acme', tier: 'gold' } }, 'a'],
    [{ tags: { customer: 'acme' }, status: 'down' }, 'b'],
    [{ tags: { customer: 'a "b" {c}*' } }, 'c'],
    [{ tags: JSON.parse('{"__proto__":"x"}') }, ''],
  ]
  for (const [filter, expected] of filters) expect([filter, await ids(filter)]).toEqual([filter, expected])

  await client.run('d').resume()
  await client.start(listen, undefined, { id: 'c', tags: { customer: 'acme' } })
  await client.start(failing, undefined, { id: 'e', from: 'b' })
  expect([await ids({ status: 'paused' }), await ids({ tags: { customer: 'acme' } })]).toEqual(['', 'eba'])
  await removeRun(cluster, 'a')
  expect(await cluster.redis.zrange(`${cluster.namespace}:{runs}:listed:["tier","gold"]`, 0, -1)).toEqual(['c'])
})

test('runs that the first release started, and so never listed by status, are found', async () => {
  const { cluster, ids } = await openRuns()
  await cluster.redis.del(await cluster.redis.keys(`${cluster.namespace}:{runs}:listed*`))
  expect([await ids({ status: 'done' }), await ids({ status: 'paused' })]).toEqual(['a', 'd'])
})

test('so is a run that the first release ended', async () => {
  const { cluster, ids } = await openRuns()
  await expect.poll(async () => [...(await cluster.runs.active()).keys()].sort()).toEqual(['c', 'd'])
  await cluster.runs.note('a', { nonce: 'as at its start', events: 1, status: 'running' })
  expect(await ids({ status: 'done' })).toBe('a')
})

test('pages neither skip nor repeat runs that started in the same millisecond', async () => {
  const { cluster } = await openTestbed()
  const ids = Array.from({ length: 1_300 }, (_, n) => `run-${n}`)
  await Promise.all(ids.map((id, n) => cluster.runs.open(id, n < 1_100 ? 5 : n % 7)))
  expect((await collect(cluster.runs.find({}))).flat().sort()).toEqual(ids.sort())
})

test.each([
  [{ n: 1 }, /tags.n: .*string/],
  [{ 'a=b': 'c' }, /must not contain "="/],
  [{ a: 'x'.repeat(257) }, /256/],
  [['a'], /object of strings/],
  [Object.fromEntries(Array.from({ length: 17 }, (_, n) => [n, 'x'])), /at most 16/],
])('the tags %j are refused', async (tags, message) => {
  await expect((await openTestbed()).client.start(echo, 1, { tags })).rejects.toThrow(message)
})
