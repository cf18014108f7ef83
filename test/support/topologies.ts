// NATS and Redis as they are run in production, on loopback: clustered, watched by Sentinels, and locked.
import { execFileSync } from 'node:child_process'
import { randomInt } from 'node:crypto'
import { once } from 'node:events'
import { writeFileSync } from 'node:fs'
import { createServer } from 'node:net'
import { join } from 'node:path'
import { connectRedis } from '@coppice/actor-core'
import { findServer } from '@coppice/coppice/local/programs'
import { Server } from '@coppice/coppice/local/server'
import { expect, onTestFinished } from 'vitest'
import { tempFolder } from './processes'

const taken = new Set()

/** Below the ports of local clusters, and of outgoing connections. */
export async function freePort() {
  for (;;) {
    const port = randomInt(10_000, 20_000)
    const probe = createServer().listen(port, '127.0.0.1')
    const isFree = await once(probe, 'listening').catch(() => false)
    await new Promise((resolve) => probe.close(resolve))
    if (isFree && !taken.has(port) && taken.add(port)) return port
  }
}

async function start(kind, port, config, args, readyLine) {
  const cwd = tempFolder()
  writeFileSync(join(cwd, 'conf'), config.join('\n'))
  const server = new Server({ name: kind, argv: [findServer(kind), ...args], cwd, readyLine })
  async function kill() {
    try {
      process.kill(server.pid, 'SIGKILL')
    } catch {
      // The test has killed it already.
    }
    await server.exited
  }
  onTestFinished(kill)
  await server.start()
  return { port, address: `127.0.0.1:${port}`, folder: cwd, kill }
}

export async function startNats(config = [], given = undefined) {
  const port = given ?? (await freePort())
  return start('nats', port, [`listen: "127.0.0.1:${port}"`, ...config], ['--config', 'conf'], /server is ready/i)
}

/** With `tls`, its one port takes nothing else. */
export async function startRedis(config = [], { tls = false, sentinel = false } = {}) {
  const port = await freePort()
  const ports = tls ? ['port 0', `tls-port ${port}`] : [`port ${port}`]
  const args = ['./conf', ...(sentinel ? ['--sentinel'] : [])]
  return start('redis', port, ['bind 127.0.0.1', ...ports, ...config], args, /ready to accept|Sentinel ID/i)
}

export async function adminOf(url) {
  const redis = await connectRedis(url)
  onTestFinished(() => redis.disconnect())
  return redis
}

export async function startNatsCluster() {
  const routes = await Promise.all([0, 1, 2].map(freePort))
  const listed = routes.map((port) => `"nats://127.0.0.1:${port}"`).join()
  const nodes = await Promise.all(
    routes.map((port) => startNats([`cluster { name: test, listen: "127.0.0.1:${port}", routes: [${listed}] }`])),
  )
  return { nodes, url: nodes.map(({ address }) => `nats://${address}`).join() }
}

/** Three masters; `withReplicas`, one for each. */
export async function startRedisCluster(password, { withReplicas = false } = {}) {
  const buses = await Promise.all(Array.from({ length: withReplicas ? 6 : 3 }, freePort))
  const config = [
    'cluster-enabled yes',
    'appendonly yes',
    'repl-diskless-sync-delay 0',
    `requirepass ${password}`,
    `masterauth ${password}`,
  ]
  const nodes = await Promise.all(buses.map((bus) => startRedis([...config, `cluster-port ${bus}`])))
  const admins = await Promise.all(nodes.map(({ address }) => adminOf(`redis://:${password}@${address}`)))
  const [shards, replicas] = [admins.slice(0, 3), admins.slice(3)]
  const until = (read, text) => expect.poll(read, { timeout: 30_000 }).toContain(text)
  for (const [index, shard] of shards.entries())
    await shard.call('cluster', 'addslotsrange', index * 5_462, Math.min((index + 1) * 5_462, 16_384) - 1)
  for (const admin of admins)
    for (const [other, { port }] of nodes.entries())
      await admin.call('cluster', 'meet', '127.0.0.1', port, buses[other])
  for (const admin of admins) await until(() => admin.cluster('INFO'), 'cluster_state:ok')
  for (const [index, replica] of replicas.entries()) {
    await replica.cluster('REPLICATE', await shards[index].cluster('MYID'))
    await until(() => replica.info('replication'), 'master_link_status:up')
  }

  /** Has each replica take its master's place, with no write lost. One at a time: a split vote is tried again only after a minute. */
  async function failOver() {
    for (const [index, replica] of replicas.entries()) {
      // It is dropped if the masters do not all know the replica yet.
      const promote = () => Promise.allSettled([replica.cluster('FAILOVER')]).then(() => replica.info('replication'))
      await expect.poll(promote, { timeout: 90_000, interval: 1_000 }).toContain('role:master')
      await until(() => shards[index].info('replication'), 'master_link_status:up')
      replicas[index] = shards[index]
      shards[index] = replica
    }
  }
  return {
    nodes,
    shards,
    replicas,
    failOver,
    url: `redis+cluster://:${password}@${nodes.map(({ address }) => address)}`,
  }
}

/** A certificate for 127.0.0.1 that is its own authority, and serves for clients too. */
export function makeCertificate() {
  const cwd = tempFolder()
  const args =
    'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key -out cert -subj /CN=test -addext subjectAltName=IP:127.0.0.1,DNS:localhost'
  execFileSync('openssl', args.split(' '), { cwd, stdio: 'ignore' })
  return { cert: join(cwd, 'cert'), key: join(cwd, 'key') }
}
