// The fault harness. A seed fixes which faults strike, whom, and after how many journal events; the processes are
// real, so their timing is not fixed. A scenario supplies an app that keeps busy, and says what its answer must be.
import { expect } from 'vitest'
import { checkRun } from '#support/checkers'
import { openFleet } from '#support/fleet'
import { expectAllToEnd } from '#support/processes'
import { seededRandom } from '#support/seed'
import { gate } from '#support/waiting'
import { readWitness, reruns } from '#support/witness'
import { openNatsProxy } from './nats-proxy'
import { openRedisProxy } from './redis-proxy'

const ROLES = ['supervisor,scope', 'supervisor,scope', 'executor', 'executor']

/** Each fault does its harm, and resolves once what it broke is being mended. */
const FAULTS = {
  async killWorker({ workers, replace }, victim) {
    await workers[victim].kill()
    await replace(victim)
  },
  async drainWorker({ workers, replace }, victim) {
    expect((await workers[victim].kill('SIGTERM')).status).toBe(0)
    await replace(victim)
  },
  async freezeWorker({ workers, cluster }, victim) {
    const { live } = await cluster.workers.snapshot()
    const leases = [...live].filter(([, { name }]) => name.endsWith(`:${workers[victim].pid}`)).map(([lease]) => lease)
    workers[victim].child.kill('SIGSTOP')
    const revoked = async () => leases.every((await cluster.workers.snapshot()).isRevoked)
    await expect.poll(revoked, { timeout: 60_000 }).toBe(true)
    workers[victim].child.kill('SIGCONT')
  },
  restartRedis: async ({ killServer }) => (await killServer('redis'))(),
  restartNats: async ({ killServer }) => (await killServer('nats'))(),
  async killEverything({ workers, replace, killServer }) {
    const [redis, nats] = await Promise.all([
      killServer('redis'),
      killServer('nats'),
      ...workers.map((worker) => worker.kill()),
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
  /** Lasts until the healing. */
  mangleMessages: ({ nats }) => Object.assign(nats.rates, { drop: 0.2, repeat: 0.3 }),
}

/** Four, since a node that loses five workers is rightly given up. */
export function planFaults(seed, count = 4) {
  const random = seededRandom(seed)
  const below = (limit) => Math.floor(random() * limit)
  const names = Object.keys(FAULTS)
  return Array.from({ length: count }, () => ({
    fault: names[below(names.length)],
    victim: below(ROLES.length),
    afterEvents: 1 + below(80),
  }))
}

export async function openChaos(app, seed) {
  const fleet = await openFleet(app, { leaseMs: 1_500 })
  const redis = await openRedisProxy(fleet.servers.urls.redisUrl)
  const nats = await openNatsProxy(fleet.servers.urls.natsUrl, seededRandom(seed))
  const workers = []
  async function replace(index) {
    const env = { COPPICE_REDIS_URL: redis.url, COPPICE_NATS_URL: nats.url }
    workers[index] = await fleet.startWorker(ROLES[index], ['--slots', '4', '--drain-ms', '200'], env)
  }
  await Promise.all(ROLES.map((_, index) => replace(index)))
  const world = { ...fleet, redis, nats, workers, replace }

  return {
    ...fleet,

    /** Strikes the run with the seed's faults, each after it has made some more progress, and then heals all. */
    async strike(run) {
      for (const { fault, victim, afterEvents } of planFaults(seed)) {
        const { events } = await fleet.cluster.record(run.id).state()
        const progress = run.events({ after: events + afterEvents })
        if ((await progress.next()).done) throw new Error(`The run ended early: ${JSON.stringify(await run.result())}`)
        await progress.return()
        await FAULTS[fault](world, victim)
      }
      Object.assign(nats.rates, { drop: 0, repeat: 0 })
    },

    /** Demands that the run ends, that its record is sound, that nothing recorded ran again, and that nothing is left. */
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

      const ends = await Promise.all(workers.map((worker) => worker.kill('SIGTERM')))
      expect(ends.map(({ status, stderr }) => [status, stderr.match(/.*"level":[56]0.*/g)])).toEqual(
        workers.map(() => [0, null]),
      )
      await expectAllToEnd(fleet.folder)
      return { result, events, witnessed }
    },
  }
}
