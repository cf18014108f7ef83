import { randomBytes } from 'node:crypto'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { channels } from 'coppice'
import { expect, test } from 'vitest'
import { openFleet } from '#support/fleet'
import { expectHarvest, ORCHARD, ripen, startHalfway } from '#support/orchard'
import { coppice, startCommand, tempFolder } from '#support/processes'
import { startRedisCluster } from '#support/topologies'
import { readWitness } from '#support/witness'
import { openProxy } from '../faults/proxy'

test('a run that ends badly prints a command that goes on from it, and show marks what that reused', async () => {
  const cwd = tempFolder()
  writeFileSync(
    join(cwd, 'app.ts'),
    `import { defineAgent, defineApp, defineExecutor } from 'coppice'
    const paid = defineExecutor({ name: 'paid', execute: async (_, ctx) => (await ctx.hold({ tokens: 10 })).settle({ tokens: 10 }) })
    const act = async (count, scope) => { for (let n = 0; n < count; n++) await scope.call(paid, n); return 'all' }
    export default defineApp({ root: defineAgent({ name: 'root', act }), actors: [paid] })`,
  )
  const { status, stderr } = await coppice(['run', 'app.ts', '--id', 'a', '--task', '3', '--budget', 'tokens=25'], {
    cwd,
  })
  const [, printed] = stderr.match(/To go on .*: coppice (.*)/)
  expect([status, printed]).toEqual([1, 'run app.ts --from a --budget tokens=25'])
  expect((await coppice(['show', 'a'], { cwd })).stdout).toContain(printed)
  for (const _ of [1, 2]) expect((await coppice([...printed.split(' '), '--id', 'b'], { cwd })).stdout).toBe('all\n')
  const { stdout } = await coppice(['show', 'b'], { cwd })
  expect(stdout).toContain('paid #1  reused, saved 10 tokens')
  expect(stdout).toContain('spent 10 of 25 tokens; reused 2 nodes of a, which saved 20 tokens')

  const tiny = await coppice(['run', 'app.ts', '--task', '3', '--budget', 'tokens=5'], { cwd })
  expect([tiny.stderr, stderr].map((text) => text.includes('Nothing was spent'))).toEqual([true, false])
  expect(tiny.stderr).not.toContain('an earlier one has not ended')

  const short = ['run', 'app.ts', '--task', '1', '--budget', 'tokens=5']
  const paused = startCommand([...short, '--id', 'p', '--on-exhausted', 'pause'], { cwd })
  await paused.printed(/Paused/)
  await paused.kill('SIGINT')
  expect((await coppice(short, { cwd })).stderr).toMatch(/an earlier one has not ended.* --id p\n/)
})

test("a run that is done with failures says which of them --from would try again, and names a child's own limit", async () => {
  const cwd = tempFolder()
  writeFileSync(
    join(cwd, 'app.ts'),
    `import { defineAgent, defineApp, defineExecutor } from 'coppice'
    const paid = defineExecutor({ name: 'paid', execute: async (tokens, ctx) => (await ctx.hold({ tokens })).settle({ tokens }) })
    const both = (scope) => scope.map(paid, [1, 20], { budget: { tokens: 10 } }).then(() => 'went on')
    const middle = defineAgent({ name: 'middle', act: (_, scope) => both(scope) })
    const judged = defineAgent({ name: 'judged', act: (_, scope) => both(scope), validate: () => ({ valid: true }) })
    const inDollars = (scope) => scope.call(paid, 20, { budget: { usd: 1 } })
    const ways = { flat: both, nested: (scope) => scope.call(middle, null), judged: (scope) => scope.call(judged, null), inDollars }
    const act = (way, scope) => ways[way](scope)
    export default defineApp({ root: defineAgent({ name: 'root', act }), actors: [paid, middle, judged] })`,
  )
  const run = async (id, ...flags) =>
    (await coppice(['run', 'app.ts', '--id', id, '--task', `"${id}"`, ...flags], { cwd })).stderr

  const flat = await run('flat')
  expect(flat).toContain('paid #2 has a limit of its own, 10 tokens')
  expect(flat).toContain(
    'but 1 node failed. If you want to try again, and reuse the rest: coppice run app.ts --from flat\n',
  )
  const nested = await run('nested')
  expect(nested).toContain('middle #1 is done, although a node beneath it failed')
  expect(nested).not.toContain('want to try again')
  expect(await run('judged')).not.toContain('although')
  expect(await run('inDollars', '--budget', 'tokens=5')).not.toContain('a limit of its own')
  expect(await run('flat')).toContain('Run flat has already ended')
})

test("a worker that is slow to load the app is not reported as missing, and a tool's swallowed error is", async () => {
  const cwd = tempFolder()
  writeFileSync(
    join(cwd, 'app.ts'),
    `import { connect, defineApp, defineExecutor } from 'coppice'
    // The executor's worker comes only once the supervisor has journaled that nobody serves the leaf.
    if (process.argv.includes('executor')) {
      const client = await connect()
      for await (const { type } of client.run('slow').events()) if (type === 'unserved') break
      await client.close()
    }
    const execute = (_, ctx) => ctx.once('tool', () => { throw new RangeError('with a secret') }).catch(() => 'went on')
    export default defineApp({ root: defineExecutor({ name: 'loop', execute }) })`,
  )
  const { stdout, stderr } = await coppice(['run', 'app.ts', '--id', 'slow'], { cwd })
  expect(stdout).toBe('went on\n')
  expect(stderr).not.toContain('No live worker')
  expect(stderr).toMatch(/\[loop #0\] warn: .* ctx.once threw RangeError at .*app.ts:\d+/)
  expect(stderr).not.toContain('secret')
})

async function cancelHalfway(fleet) {
  await fleet.startWorker('supervisor,scope,executor', ['--slots', '100'])
  const old = await startHalfway(fleet, 'a')
  await old.cancel()
  await old.result()
  ripen(fleet)
  const store = fleet.client.channels('notes of a', { notes: channels.topic() })
  await store.apply({ writes: Array.from({ length: 1_200 }, (_, n) => ['notes', n]) })
  return fleet.cluster.record('a').blobs.put(randomBytes(3 * 2 ** 20))
}

async function expectCarriedOver(fleet, blob) {
  const { view } = await expectHarvest(fleet, fleet.client.run('b'))
  expect([view.spent.tokens, view.from.saved.tokens]).toEqual([15, 15])
  expect(readWitness(fleet.folder).filter(({ work }) => work.startsWith('step'))).toHaveLength(4)
  expect(await fleet.client.channels('notes of b', { notes: channels.topic() }).get('notes')).toHaveLength(1_200)
  expect(await fleet.cluster.record('b').blobs.get(blob)).toHaveLength(3 * 2 ** 20)
}

const GO_ON = ['run', ORCHARD, '--from', 'a', '--id', 'b', '--detach']

test('a run goes on from one on another shard of a Redis Cluster', async () => {
  const { shards, url } = await startRedisCluster('made-up')
  const fleet = await openFleet(ORCHARD, { urls: { redisUrl: url } })
  const blob = await cancelHalfway(fleet)
  expect((await fleet.command(GO_ON).ended).status).toBe(0)
  await expectCarriedOver(fleet, blob)
  const keys = await Promise.all(shards.map((shard) => shard.keys('coppice:run:{?}')))
  expect(keys.filter(({ length }) => length > 0)).toHaveLength(2)
})

test('a start that is killed while it copies can be made again', async () => {
  const fleet = await openFleet(ORCHARD)
  const blob = await cancelHalfway(fleet)
  for (const write of [
    /hset\r\n\S+\r\n\S+{b}:blobs/,
    /of%0020b}:list:\S+\r\n\$3\r\n500\r/,
    /set\r\n\S+\r\n\S+of%0020b}\r/,
  ]) {
    const proxy = await openProxy(fleet.servers.urls.redisUrl, (client, server) => {
      server.pipe(client)
      client.on('data', (bytes) => (write.test(bytes.toString('latin1')) ? command.kill() : server.write(bytes)))
    })
    const command = fleet.command(GO_ON, { COPPICE_REDIS_URL: proxy.url })
    expect([(await command.ended).signal, await fleet.cluster.record('b').find()]).toEqual(['SIGKILL', undefined])
  }
  expect((await fleet.command(GO_ON).ended).status).toBe(0)
  await expectCarriedOver(fleet, blob)
})
