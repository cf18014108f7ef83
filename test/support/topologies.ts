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
  return { port, address: `127.0.0.1:${port}`, kill }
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

export async function startRedisCluster(password) {
  const buses = await Promise.all([0, 1, 2].map(freePort))
  const nodes = await Promise.all(
    buses.map((bus) =>
      startRedis(['cluster-enabled yes', `cluster-port ${bus}`, `requirepass ${password}`, 'appendonly yes']),
    ),
  )
  const shards = await Promise.all(nodes.map(({ address }) => adminOf(`redis://:${password}@${address}`)))
  for (const [index, shard] of shards.entries()) {
    await shard.call('cluster', 'addslotsrange', index * 5_462, Math.min((index + 1) * 5_462, 16_384) - 1)
    for (const other of [0, 1, 2]) await shard.call('cluster', 'meet', '127.0.0.1', nodes[other].port, buses[other])
  }
  for (const shard of shards)
    await expect.poll(() => shard.cluster('INFO'), { timeout: 30_000 }).toContain('cluster_state:ok')
  return { shards, url: `redis+cluster://:${password}@${nodes.map(({ address }) => address)}` }
}

/** A certificate for 127.0.0.1 that is its own authority, and serves for clients too. */
export function makeCertificate() {
  const cwd = tempFolder()
  const args =
    'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key -out cert -subj /CN=test -addext subjectAltName=IP:127.0.0.1,DNS:localhost'
  execFileSync('openssl', args.split(' '), { cwd, stdio: 'ignore' })
  return { cert: join(cwd, 'cert'), key: join(cwd, 'key') }
}
