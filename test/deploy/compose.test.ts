// Run by .ci/docker, which builds the images and starts an engine.
import { randomBytes } from 'node:crypto'
import { join } from 'node:path'
import { channels, connect } from 'coppice'
import { expect, onTestFinished, test } from 'vitest'
import { agentNamed, executorNamed } from '#support/fleet'
import { checkout, launch } from '#support/processes'
import { freePort } from '#support/topologies'
import { eventOf, journalOf } from '#support/waiting'

const INHERITED = /^(DOCKER_HOST|COPPICE_\w+_IMAGE)$/
const inherited = Object.fromEntries(Object.entries(process.env).filter(([name]) => INHERITED.test(name)))
const compose = (env, ...args) =>
  launch(['docker-compose', '--profile', 'sandbox', ...args], { cwd: checkout, env: { ...inherited, ...env } }).ended

test('the compose file has no default password', async () => {
  const { status, stderr } = await compose({ COPPICE_APP_DIR: checkout }, 'config')
  expect([status, stderr]).toEqual([1, expect.stringContaining('choose a password')])
})

test('a tree survives a scale from one executor to three and a killed container, and the sandbox host forks', async () => {
  const password = `1${randomBytes(12).toString('hex')}`
  const env = {
    COMPOSE_PROJECT_NAME: `coppice${randomBytes(4).toString('hex')}`,
    COPPICE_APP_DIR: join(checkout, 'test/apps'),
    COPPICE_APP: 'composed.ts',
    COPPICE_LEASE_MS: '3000',
    NATS_PASSWORD: password,
    REDIS_PASSWORD: password,
    COPPICE_UI_TOKEN: password,
    COPPICE_UI_PORT: `${await freePort()}`,
    NATS_PORT: `${await freePort()}`,
    REDIS_PORT: `${await freePort()}`,
  }
  async function succeed(ending) {
    const { status, stdout, stderr } = await ending
    if (status !== 0) throw new Error(`${stderr}\n${(await compose(env, 'logs', '--tail', '20')).stdout}`)
    return stdout.trim()
  }
  const docker = (...args) => succeed(launch(['docker', ...args], { env: inherited }).ended)
  onTestFinished(() => compose(env, 'down', '--volumes', '--timeout', '0'))
  await succeed(compose(env, 'up', '--detach', '--no-build', '--scale', 'sandbox-host=0'))

  const client = await connect({
    natsUrl: `nats://coppice:${password}@127.0.0.1:${env.NATS_PORT}`,
    redisUrl: `redis://:${password}@127.0.0.1:${env.REDIS_PORT}`,
  })
  onTestFinished(() => client.close())
  const run = await client.start(agentNamed('crowd'), 96)
  await eventOf(run, { type: 'started' }, 1 + 32)
  await succeed(compose(env, 'up', '--detach', '--no-build', '--scale', 'executor=3', '--scale', 'sandbox-host=0'))
  const { worker } = await eventOf(run, { type: 'started' }, 1 + 96)
  await docker('kill', worker.split(':')[0])
  await eventOf(run, { type: 'requeued', cause: 'worker-lost' })
  await client.channels('gate', { open: channels.barrier(1) }).apply({ writes: [['open', true]], writer: 'test' })
  expect(await run.result()).toMatchObject({ status: 'done', out: 4_560 })
  const starts = (await journalOf(run)).filter(({ type, node }) => type === 'started' && node !== '0')
  expect([starts.length, new Set(starts.map((event) => event.worker)).size]).toEqual([128, 3])

  await succeed(compose(env, 'up', '--detach', '--no-build', '--no-deps', 'sandbox-host'))
  const health = async () =>
    docker(
      'ps',
      '--filter',
      `label=com.docker.compose.project=${env.COMPOSE_PROJECT_NAME}`,
      '--format',
      '{{.Names}} {{.Status}} {{.Ports}}',
    )
  await expect.poll(health, { timeout: 60_000, interval: 500 }).toMatch(/^(.*\(healthy\).*\n?)+$/)
  expect(await health()).not.toContain('0.0.0.0')
  const listed = await fetch(`http://127.0.0.1:${env.COPPICE_UI_PORT}/api/runs`, {
    headers: { authorization: `Bearer ${password}` },
  })
  expect(await listed.json()).toMatchObject([{ id: run.id, status: 'done' }])
  const { out } = await (await client.start(executorNamed('spread'), 'return memory.secret')).result()
  expect(out.iterations.slice(1)).toMatchObject(Array(4).fill({ origin: 'forked', out: out.iterations[0].out }))
})
