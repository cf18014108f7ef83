import { once } from 'node:events'
import { readFileSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { join } from 'node:path'
import { json } from 'node:stream/consumers'
import { gunzipSync, gzipSync } from 'node:zlib'
import { decode, decodeMulti, encode } from '@msgpack/msgpack'
import { expect, onTestFinished, test } from 'vitest'
import { agentNamed, openFleet } from '#support/fleet'
import { expectHarvest, ORCHARD, ripen, startHalfway } from '#support/orchard'
import { eventOf, journalOf } from '#support/waiting'
import { readWitness } from '#support/witness'

const ALL = 'supervisor,scope,executor'
const keysOfRuns = ({ cluster }) => cluster.redis.keys('coppice:*run*')

async function startProbed(fleet, role, flags = []) {
  const worker = await fleet.startWorker(role, ['--listen', '0', ...flags])
  const [, port] = await worker.printed(/"port":(\d+)/)
  const get = (path) => fetch(`http://127.0.0.1:${port}${path}`)
  const metric = async (name) =>
    Number(
      (await (await get('/metrics')).text())
        .split('\n')
        .find((line) => line.startsWith(`coppice_${name} `))
        ?.split(' ')[1],
    )
  return { ...worker, metric, status: async (path) => (await get(path)).status }
}

test('workers, probes and metrics tell of backlog, slots, spending, takeovers, an outage and a drain', async () => {
  const fleet = await openFleet(ORCHARD)
  const [supervisor, first] = await Promise.all([
    startProbed(fleet, 'supervisor,scope'),
    startProbed(fleet, 'executor', ['--slots', '4', '--label', 'zone=a']),
  ])
  const run = await fleet.client.start(agentNamed('orchard'), 0)
  await Promise.all([eventOf(run, { type: 'held' }, 9), eventOf(run, { type: 'spawned' }, 34)])
  expect([
    await supervisor.metric('backlog{kind="executor",actor="pick",placement=""}'),
    await supervisor.metric('active_runs'),
  ]).toEqual([21, 1])
  expect(
    await Promise.all(
      ['slots{state="used"}', 'slots{state="free"}', 'spent_total{dimension="tokens"}'].map(first.metric),
    ),
  ).toEqual([4, 0, 5])
  expect((await fleet.command(['workers']).ended).stdout).toMatch(
    new RegExp(`:${first.pid} +executor +4 +4 +zone=a\\n.*pick +executor +21\\n`, 's'),
  )

  await first.kill()
  await eventOf(run, { type: 'requeued' }, 4)
  expect([
    await supervisor.metric('takeovers_total'),
    await supervisor.metric('spent_total{dimension="tokens"}'),
  ]).toEqual([4, 40])

  const second = await startProbed(fleet, 'executor')
  const restore = await fleet.killServer('redis')
  expect(await Promise.all(['/readyz', '/healthz', '/metrics'].map(supervisor.status))).toEqual([503, 200, 200])
  await restore()
  await eventOf(run, { type: 'held' }, 34)
  expect(await second.status('/readyz')).toBe(200)
  second.child.kill('SIGTERM')
  await second.printed(/draining/)
  expect([await second.status('/readyz'), await second.status('/healthz')]).toEqual([503, 200])
})

test('spans follow the tree across processes, and through a takeover', async () => {
  const spans = []
  const collector = createServer(async (request, response) => {
    for (const { resource, scopeSpans } of (await json(request)).resourceSpans) {
      const instance = resource.attributes.find(({ key }) => key === 'service.instance.id').value.stringValue
      spans.push(...scopeSpans.flatMap((scope) => scope.spans.map((span) => ({ ...span, instance }))))
    }
    response.end('{}')
  })
  await once(collector.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => void collector.close())
  const env = { OTEL_EXPORTER_OTLP_ENDPOINT: `http://127.0.0.1:${collector.address().port}` }
  const fleet = await openFleet(ORCHARD)
  const [doomed, executor] = await Promise.all(
    ['scope', 'supervisor,executor'].map((role) => fleet.startWorker(role, [], env)),
  )
  const run = await startHalfway(fleet)
  const [heir] = await Promise.all([fleet.startWorker('scope', [], env), doomed.kill()])
  ripen(fleet)
  await run.result()
  await Promise.all([heir, executor].map((worker) => worker.kill('SIGTERM')))

  const pathOf = (span) =>
    span.parentSpanId ? `${pathOf(spans.find(({ spanId }) => spanId === span.parentSpanId))}/${span.name}` : span.name
  expect(spans.map(pathOf).sort()).toEqual([
    'orchard',
    ...Array(3).fill('orchard/branch'),
    ...Array(30).fill('orchard/branch/pick'),
  ])
  expect(['traceId', 'instance', 'spanId'].map((key) => new Set(spans.map((span) => span[key])).size)).toEqual([
    1, 2, 34,
  ])
})

test('rm leaves nothing of a run in Redis, and takes one that is going only by force; so does retention, once it has ended', async () => {
  const fleet = await openFleet(ORCHARD)
  const worker = await fleet.startWorker(ALL)
  const rm = (...args) => fleet.command(['rm', ...args]).ended
  const run = await startHalfway(fleet, 'r')
  await run.send('x'.repeat(100_000))
  expect(await rm('r')).toMatchObject({ status: 2, stderr: expect.stringContaining('has not ended') })
  expect(await rm('r', '--force')).toMatchObject({ status: 0 })
  expect(await rm('r')).toMatchObject({ status: 2, stderr: expect.stringContaining('There is no run "r"') })
  await worker.kill('SIGTERM')
  expect(await keysOfRuns(fleet)).toEqual([])

  await fleet.startWorker(ALL, ['--retention', '1s'])
  const again = await startHalfway(fleet, 'r')
  ripen(fleet)
  await expectHarvest(fleet, again)
  await expect.poll(() => keysOfRuns(fleet), { timeout: 20_000 }).toEqual([])
})

test('a run is exported half way and goes on in another cluster; a damaged or newer file is refused, and leaves nothing', async () => {
  const [from, to] = await Promise.all([openFleet(ORCHARD), openFleet(ORCHARD)])
  // The first lease of each cluster has the same number.
  const [, heir] = await Promise.all([from.startWorker(ALL), to.startWorker(ALL)])
  const run = await startHalfway(from, 'r')
  await run.send('x'.repeat(3_000_000))
  await run.pause()
  const file = join(from.folder, 'r.run')
  expect((await from.command(['export', 'r', file]).ended).status).toBe(0)

  const bytes = readFileSync(file)
  const [heading, ...parts] = decodeMulti(gunzipSync(bytes))
  async function refusalOf(content) {
    writeFileSync(`${file}.bad`, content)
    const { status, stderr } = await to.command(['import', `${file}.bad`]).ended
    expect([status, await keysOfRuns(to)]).toEqual([2, []])
    return stderr
  }
  expect(await refusalOf(bytes.subarray(0, -4))).toContain('not a complete export')
  expect(await refusalOf('hello')).toContain('not a complete export')
  expect(
    await refusalOf(gzipSync(Buffer.concat([{ ...heading, format: 3 }, ...parts].map((part) => encode(part))))),
  ).toContain('is stored in format 3')

  expect((await to.command(['import', file]).ended).stdout).toBe('r\n')
  expect((await to.command(['import', file]).ended).stderr).toContain('already exists')
  const copy = to.client.run('r')
  const original = await journalOf(run)
  expect((await journalOf(copy)).slice(0, original.length)).toEqual(original)
  expect([(await copy.view()).status, readWitness(to.folder)]).toEqual(['paused', []])
  ripen(to)
  expect((await to.command(['run', ORCHARD, '--id', 'r']).ended).status).toBe(0)
  await expectHarvest(to, copy)
  expect([readWitness(to.folder).length, heir.output.stderr.includes('lost its lease')]).toEqual([15, false])

  const { key } = to.cluster.record('r')
  const stored = await to.cluster.redis.getBuffer(key)
  await to.cluster.redis.set(key, Buffer.from(encode({ ...decode(stored), format: 3 })))
  for (const args of [
    ['show', 'r'],
    ['rm', 'r'],
    ['pause', 'r'],
  ])
    expect((await to.command(args).ended).stderr).toContain('Run "r" is stored in format 3')
  await to.cluster.redis.set(key, stored)
})

test('a full Redis refuses new runs, keeps its workers and their results, and goes on once there is room', async () => {
  const fleet = await openFleet(ORCHARD, { leaseMs: 1_000 })
  const { redis } = fleet.cluster
  const worker = await fleet.startWorker(ALL)
  const [run, spare] = await Promise.all([startHalfway(fleet), fleet.client.start({ kind: 'agent', name: 'unserved' })])
  await redis.config('SET', 'maxmemory', '1')
  const filledAt = Date.now()
  ripen(fleet)
  await worker.printed(/waiting to write/)

  const { status, stderr } = await fleet.command(['run', ORCHARD, '--task', '0', '--id', 'new']).ended
  expect([status, stderr]).toEqual([2, expect.stringMatching(/Redis is full.*coppice rm/)])
  expect((await fleet.command(['rm', '--force', spare.id]).ended).status).toBe(0)
  const renewedUntil = async () => Number((await redis.zrange('coppice:{workers}:expiries', '0', '0', 'WITHSCORES'))[1])
  await expect.poll(renewedUntil, { timeout: 20_000 }).toBeGreaterThan(filledAt + 3_000)

  await redis.config('SET', 'maxmemory', '0')
  const { events } = await expectHarvest(fleet, run)
  expect([events.filter(({ type }) => type === 'requeued'), await redis.keys('*{new}*')]).toEqual([[], []])
})
