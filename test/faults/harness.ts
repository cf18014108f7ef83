// The fault harness. A seed fixes which faults strike, whom, and after how many journal events; the processes are
// real, so their timing is not fixed. A scenario supplies an app that keeps busy, and says what its answer must be.
import { expect } from 'vitest'
import { checkRun } from '#support/checkers'
import { executorNamed, openFleet } from '#support/fleet'
import { expectAllToEnd } from '#support/processes'
import { seededRandom } from '#support/seed'
import { adminOf, startRedisCluster } from '#support/topologies'
import { eventOf, gate } from '#support/waiting'
import { readWitness, reruns } from '#support/witness'
import { openMachine } from './machine'
import { openNatsProxy } from './nats-proxy'
import { openRedisProxy } from './redis-proxy'

const ROLES = ['supervisor,scope', 'supervisor,scope', 'executor', 'executor']

const LEASE_MS = 1_500

/** Each fault does its harm, and resolves once what it broke is being mended. These strike on either kind of Redis. */
const EVERYWHERE = {
  async killWorker({ harm, replace }, victim) {
    await harm(victim).kill()
    await replace(victim)
  },
  async drainWorker({ harm, replace }, victim) {
    expect((await harm(victim).kill('SIGTERM')).status).toBe(0)
    await replace(victim)
  },
  async freezeWorker({ harm, cluster }, victim) {
    const { pid, child } = harm(victim)
    const { live } = await cluster.workers.snapshot()
    const leases = [...live].filter(([, { name }]) => name.endsWith(`:${pid}`)).map(([lease]) => lease)
    child.kill('SIGSTOP')
    const revoked = async () => leases.every((await cluster.workers.snapshot()).isRevoked)
    await expect.poll(revoked, { timeout: 60_000 }).toBe(true)
    child.kill('SIGCONT')
  },
  /** In other runs, one leaf throws in a timer, and then one ends its process. */
  async crashLeaf({ client, workers, harm, replace }) {
    expect(await (await client.start(executorNamed('crash'), 'throw')).result()).toMatchObject({ reason: 'failed' })
    const run = await client.start(executorNamed('crash'), 'exit')
    const { worker } = await eventOf(run, { type: 'started' })
    const victim = workers.findIndex(({ pid }) => worker.endsWith(`:${pid}`))
    await harm(victim).ended
    await replace(victim)
    expect(await run.result()).toMatchObject({ status: 'done' })
  },
  restartNats: async ({ killServer }) => (await killServer('nats'))(),
  /** Lasts until the healing. */
  mangleMessages: ({ nats }) => Object.assign(nats.rates, { drop: 0.2, repeat: 0.3 }),
}

/** Sets something in Redis until every lease is overdue, and so nobody can have renewed. */
const refusing =
  (harm, heal) =>
  async ({ cluster, servers }) => {
    const admin = await adminOf(servers.urls.redisUrl)
    await admin.call(...harm)
    await expect.poll(async () => (await cluster.workers.snapshot()).live.size, { timeout: 60_000 }).toBe(0)
    await admin.call(...heal)
  }

const ON_ONE_REDIS = {
  ...EVERYWHERE,
  jumpClock: ({ machine }) => machine.jumpClock(),
  async fillDisk({ machine: { disk }, servers: { redis } }) {
    disk.fill()
    await redis.exited
    disk.makeRoom()
    await redis.start()
  },
  noReplicas: refusing(['config', 'set', 'min-replicas-to-write', 1], ['config', 'set', 'min-replicas-to-write', 0]),
  // Its master is itself, which never lets it sync.
  readOnly: (world) =>
    refusing(['replicaof', '127.0.0.1', world.servers.endpoints.redis.port], ['replicaof', 'no', 'one'])(world),
  async outOfMemory({ servers }) {
    const admin = await adminOf(servers.urls.redisUrl)
    await admin.config('RESETSTAT')
    await admin.config('SET', 'maxmemory', 1)
    await expect.poll(() => admin.info('errorstats'), { timeout: 60_000 }).toMatch(/OOM:count=\d\d/)
    await admin.config('SET', 'maxmemory', 0)
  },
  restartRedis: async ({ killServer }) => (await killServer('redis'))(),
  async killEverything({ workers, harm, replace, killServer }) {
    const [redis, nats] = await Promise.all([
      killServer('redis'),
      killServer('nats'),
      ...workers.map((_, index) => harm(index).kill()),
    ])
    await Promise.all([redis(), nats()])
    await Promise.all(workers.map((_, index) => replace(index)))
  },
  cutConnections({ redis, nats }) {
    redis.cutAll()
    nats.cutAll()
  },
  /** Redis commits, and the reply never arrives; five times. */
  async loseReplies({ redis }) {
    const lost = gate()
    let left = 5
    redis.traps.after = (ops) => {
      if (!ops.some(({ type }) => type !== 'tick')) return false
      if (--left === 0) redis.traps.after = lost.open()
      return true
    }
    await lost.opened
  },
}

const ON_A_CLUSTER = { ...EVERYWHERE, failOver: ({ topology }) => topology.failOver() }

const isOnCluster = (seed) => seed % 6 === 0

/** Four, since a node that loses five workers is rightly given up. A Redis Cluster always fails over first. */
export function planFaults(seed, count = 4) {
  const random = seededRandom(seed)
  const below = (limit) => Math.floor(random() * limit)
  const names = Object.keys(isOnCluster(seed) ? ON_A_CLUSTER : ON_ONE_REDIS)
  // A replica that takes over twice within a minute does not keep its place, so there are two failovers at most.
  let failovers = 0
  const allowed = (fault) => (fault === 'failOver' && ++failovers > 2 ? 'restartNats' : fault)
  return Array.from({ length: count }, (_, index) => ({
    fault: allowed(isOnCluster(seed) && index === 0 ? 'failOver' : names[below(names.length)]),
    victim: below(ROLES.length),
    afterEvents: 1 + below(80),
  }))
}

/** The attempts that were taken away from workers that nothing had been done to. */
function takenFrom(unharmed, events) {
  const workerOf = new Map()
  return events.filter(({ type, node, worker }) => {
    if (type === 'started') workerOf.set(node, worker)
    return type === 'requeued' && unharmed.some(({ pid }) => workerOf.get(node).endsWith(`:${pid}`))
  })
}

export async function openChaos(app, seed) {
  const topology = isOnCluster(seed) ? await startRedisCluster('made-up', { withReplicas: true }) : undefined
  const machine = topology ? undefined : openMachine()
  const fleet = await openFleet(app, {
    leaseMs: LEASE_MS,
    start: machine?.start,
    urls: topology && { redisUrl: topology.url },
  })
  // A cluster's nodes tell their clients where they are, so no proxy can stand between.
  const redis = topology ?? (await openRedisProxy(fleet.servers.urls.redisUrl))
  const nats = await openNatsProxy(fleet.servers.urls.natsUrl, seededRandom(seed))
  const workers = []
  const unharmed = new Set()
  async function replace(index) {
    const env = { COPPICE_REDIS_URL: redis.url, COPPICE_NATS_URL: nats.url }
    workers[index] = await fleet.startWorker(ROLES[index], ['--slots', '4', '--drain-ms', '200'], env)
    unharmed.add(workers[index])
  }
  function harm(index) {
    unharmed.delete(workers[index])
    return workers[index]
  }
  await Promise.all(ROLES.map((_, index) => replace(index)))
  const world = { ...fleet, machine, topology, redis, nats, workers, harm, replace }

  return {
    ...fleet,

    /** Strikes the run with the seed's faults, each after it has made some more progress, and then heals all. */
    async strike(run) {
      for (const { fault, victim, afterEvents } of planFaults(seed)) {
        const { events } = await fleet.cluster.record(run.id).state()
        const progress = run.events({ after: events + afterEvents })
        if ((await progress.next()).done) throw new Error(`The run ended early: ${JSON.stringify(await run.result())}`)
        await progress.return()
        await { ...ON_ONE_REDIS, ...ON_A_CLUSTER }[fault](world, victim)
      }
      Object.assign(nats.rates, { drop: 0, repeat: 0 })
    },

    /**
     * Demands that the run ends, that its record is sound, that nothing recorded ran again, that a worker which was
     * never harmed had nothing taken from it, and that nothing is left.
     */
    async check(run) {
      const result = await run.result()
      const { events } = await checkRun(fleet.cluster, run.id)
      const witnessed = readWitness(fleet.folder)
      expect(
        reruns(
          witnessed.filter(({ work }) => work),
          events,
        ),
      ).toEqual([])

      expect(takenFrom([...unharmed], events)).toEqual([])

      const ends = await Promise.all(workers.map((worker) => worker.kill('SIGTERM')))
      expect(ends.map(({ status, stderr }) => [status, stderr.match(/.*"level":[56]0.*/g)])).toEqual(
        workers.map(() => [0, null]),
      )
      await expectAllToEnd(fleet.folder)
      return { result, events, witnessed }
    },
  }
}
