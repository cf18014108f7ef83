import { join } from 'node:path'
import { expect, test } from 'vitest'
import { openTestbed } from '#support/in-process'
import { checkout, launch } from '#support/processes'
import { seed, seededRandom } from '#support/seed'
import { spec } from '../apps/scribe.mjs'
import { openProxy } from '../faults/proxy'

test(`four processes make 10,000 writes at once, with connections cut, and lose and double nothing (SEED=${seed})`, async () => {
  const { client, options } = await openTestbed()
  const random = seededRandom(seed)
  const cuts = { before: 0, after: 0 }
  const proxy = await openProxy(options.redisUrl, (from, to, cut) => {
    let applying = false
    const relay = (side, socket, chunk) => {
      if (!applying || random() >= 0.05) return socket.write(chunk)
      cuts[side]++
      cut()
    }
    from.on('data', (chunk) => {
      applying = chunk.includes('writes')
      relay('before', to, chunk)
    })
    to.on('data', (chunk) => relay('after', from, chunk))
  })

  const env = { COPPICE_REDIS_URL: proxy.url, COPPICE_NATS_URL: options.natsUrl, COPPICE_NAMESPACE: options.namespace }
  const writers = ['a', 'b', 'c', 'd']
  const ends = await Promise.all(
    writers.map(
      (name) => launch([process.execPath, join(checkout, 'test/apps/scribe.mjs'), name, '2500'], { env }).ended,
    ),
  )
  expect(ends.map(({ status }) => status)).toEqual([0, 0, 0, 0])
  expect(Math.min(cuts.before, cuts.after)).toBeGreaterThan(0)

  const { log, total, latest, folded } = await client.channels('shared', spec).snapshot()
  expect({ total, folded, entries: log.length }).toEqual({
    total: 10_000,
    folded: { count: 5_000, sum: 4 * 1_249 * 1_250 },
    entries: 10_000,
  })
  expect(latest.map(({ n }) => n)).toEqual([2_499, 2_499, 2_499, 2_499])
  for (const name of writers) {
    expect(log.filter((entry) => entry.startsWith(name))).toEqual(
      Array.from({ length: 2_500 }, (_, n) => `${name} ${n}`),
    )
  }
})
