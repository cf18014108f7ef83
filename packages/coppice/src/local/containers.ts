import { randomBytes } from 'node:crypto'
import { createRequire } from 'node:module'
import { hasCode, InfraError, InputError, messageOf } from '@coppice/actor-core'
import type { StartedTestContainer } from 'testcontainers'
import type { Urls } from './servers.js'

/** Each must have its server, `nats-server` or `redis-server`, on its PATH. */
export interface Images {
  /** Default: `COPPICE_NATS_IMAGE`, or `nats:2.11-alpine`. */
  nats?: string
  /** Default: `COPPICE_REDIS_IMAGE`, or `redis:7.4-alpine`. */
  redis?: string
}

function loadTestcontainers(): typeof import('testcontainers') {
  try {
    return createRequire(import.meta.url)('testcontainers')
  } catch (error) {
    if (!hasCode(error, 'MODULE_NOT_FOUND')) throw error
    throw new InputError(
      'SERVER_MISSING',
      'A cluster in containers needs a package. Install it: npm install --save-dev testcontainers',
    )
  }
}

export async function startContainers(images: Images): Promise<{ urls: Urls; stop(): Promise<void> }> {
  const { GenericContainer, Wait } = loadTestcontainers()
  const {
    nats = process.env.COPPICE_NATS_IMAGE || 'nats:2.11-alpine',
    redis = process.env.COPPICE_REDIS_IMAGE || 'redis:7.4-alpine',
  } = images
  const password = randomBytes(24).toString('hex')
  const started: StartedTestContainer[] = []
  const stop = async () => void (await Promise.all(started.map((container) => container.stop())))

  async function start(image: string, port: number, readyLine: RegExp, command: string[]): Promise<string> {
    const container = await new GenericContainer(image)
      .withCommand(command)
      .withExposedPorts(port)
      .withWaitStrategy(Wait.forLogMessage(readyLine))
      .start()
      .catch((cause) =>
        Promise.reject(
          new InfraError('SERVER_FAILED', `A container of ${image} did not start: ${messageOf(cause)}`, { cause }),
        ),
      )
    started.push(container)
    return `${container.getHost()}:${container.getMappedPort(port)}`
  }

  const starting = [
    start(nats, 4222, /server is ready/i, ['nats-server', '--auth', password, '--jetstream']),
    start(redis, 6379, /ready to accept connections/i, [
      'redis-server',
      '--requirepass',
      password,
      '--appendonly',
      'yes',
      '--appendfsync',
      'always',
    ]),
  ] as const
  try {
    const [natsHost, redisHost] = await Promise.all(starting)
    return { urls: { natsUrl: `nats://${password}@${natsHost}`, redisUrl: `redis://:${password}@${redisHost}` }, stop }
  } catch (error) {
    await Promise.allSettled(starting).then(stop)
    throw error
  }
}
