// Sandbox hosts as worker processes, each in a network namespace of its own, with its own folder.
import { createHash, randomBytes } from 'node:crypto'
import { connectSandboxHosts } from 'coppice'
import { expect, onTestFinished, test } from 'vitest'
import { executorNamed, openFleet } from '#support/fleet'
import { needs } from '#support/needs'
import { openNetwork } from '#support/network'
import { appPath, BIN, launch, tempFolder } from '#support/processes'
import { consult, NEEDS, ORACLE, sh, stored, tracesOf } from '#support/sandboxes'
import { eventOf } from '#support/waiting'

needs(...NEEDS.criu, 'ip', 'nsenter')

const APP = appPath('spreader')

async function openTwoHosts() {
  const fleet = await openFleet(APP, { leaseMs: 10_000 })
  const machines = await Promise.all(
    [0, 1].map(async () => {
      const dir = tempFolder()
      const network = openNetwork()
      const env = { ...(await network.reach(fleet.servers.urls)), COPPICE_SANDBOX_DIR: dir }
      const worker = launch(
        [...network.enter, process.execPath, BIN, 'worker', APP, '--role', 'supervisor', '--sandbox'],
        { env },
      )
      onTestFinished(() => worker.kill('SIGTERM'))
      const [, id] = await worker.printed(/"criu=true","sandbox-host=(\w+)","sandbox=runc"/)
      return { dir, worker, id }
    }),
  )
  const bucket = fleet.cluster.bus.bucket('coppice-checkpoints', 0)
  const traces = (boxIds = []) => machines.flatMap(({ dir }) => tracesOf(dir, boxIds))
  async function connect() {
    const hosts = await connectSandboxHosts(fleet.servers.urls)
    onTestFinished(() => Promise.all(hosts.map((host) => host.close())))
    return machines.map(({ id }) => hosts.find((host) => host.id === id))
  }
  return { ...fleet, machines, bucket, traces, connect }
}

test('two hosts run the branches of one fan-out, and keep nothing when its leaf ends or its worker is killed', async () => {
  const { machines, client, startWorker, traces } = await openTwoHosts()
  const executor = await startWorker('executor')
  const { out } = await (
    await client.start(executorNamed('spread'), `return [memory.secret, fs.statSync('big').size]`)
  ).result()
  const [parent, ...branches] = out.iterations
  expect(branches).toMatchObject(Array(4).fill({ origin: 'forked', out: [parent.out, 6e6] }))
  expect(new Set(branches.map(({ hostId }) => hostId))).toEqual(new Set(machines.map(({ id }) => id)))
  expect(traces(out.iterations.map(({ boxId }) => boxId))).toEqual([])

  const endless = await client.start(executorNamed('spread'), 'await new Promise(() => setInterval(() => {}, 1000))')
  await eventOf(endless, ({ value }) => value?.lineage?.some(({ origin }) => origin === 'forked'))
  const boxIds = machines.flatMap(({ dir }) => stored(dir, 'boxes'))
  await executor.kill()
  await expect.poll(() => traces(boxIds), { timeout: 30_000 }).toEqual([])
})

test('a checkpoint travels once to a host, is checked there, and leaves NATS when it is deleted', async () => {
  const { machines, bucket, connect, killServer } = await openTwoHosts()
  const [home, away] = await connect()
  const box = await home.create(ORACLE)
  const secret = await consult(box, 'return memory.secret = crypto.randomUUID()')
  const checkpoint = await box.checkpoint()
  const forks = await Promise.all([0, 1, 2].map(() => box.fork(checkpoint.id, { host: away })))
  expect(await Promise.all(forks.map((fork) => consult(fork, 'return memory.secret')))).toEqual(Array(3).fill(secret))
  expect(stored(machines[1].dir, 'checkpoints')).toHaveLength(1)

  const piece = Buffer.from(await bucket.get(`${checkpoint.id}.0`))
  // A byte of the gzip header that gzip itself does not check.
  piece[4] ^= 1
  await bucket.put(`${checkpoint.id}.0`, piece)
  const [, again] = await connect()
  await expect(box.fork(checkpoint.id, { host: again })).rejects.toMatchObject({ code: 'CHECKPOINT_CORRUPT' })
  expect(stored(machines[1].dir, 'checkpoints')).toHaveLength(1)
  await checkpoint.delete()
  expect(await bucket.get(`${checkpoint.id}.0`)).toBe(undefined)

  // Calls to a box lose nothing when NATS restarts.
  const bytes = randomBytes(5_000_000)
  const writing = forks[0].writeFile('big', bytes)
  await (await killServer('nats'))()
  await writing
  expect(await sh(forks[0], 'sha256sum <big')).toContain(createHash('sha256').update(bytes).digest('hex'))

  await machines[1].worker.kill()
  await expect(forks[0].exec(['true'])).rejects.toMatchObject({ code: 'HOST_LOST' })
  await Promise.all(forks.map((fork) => fork.delete()))
  expect(
    tracesOf(
      machines[1].dir,
      forks.map(({ id }) => id),
    ),
  ).toEqual([])
})
