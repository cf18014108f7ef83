// `coppice/testing`: real, throwaway clusters for tests, and a model provider that follows a script.
import { createLogger, InputError } from '@coppice/actor-core'
import { type App, type Client, Cluster, createClient, Worker } from '@coppice/supervisor'
import { type Images, startContainers } from './local/containers.js'
import { startThrowawayServers } from './local/servers.js'

export {
  type ScriptedProvider,
  type ScriptedReply,
  type ScriptedRequest,
  type ScriptedUsage,
  startScriptedProvider,
} from '@coppice/model-gateway'

/** What `startTestCluster` takes. */
export interface TestClusterOptions {
  /** Its actors are served by a worker in this process, so they can share variables with the test. */
  app?: App
  /** How many leaves that worker runs at once. Default 32. */
  slots?: number
  labels?: Record<string, string>
  /** Runs the servers in containers, with the `testcontainers` package. Default: if `COPPICE_TEST_CONTAINERS` is set. */
  containers?: boolean | Images
}

/** Private servers, a worker in this process, and a client. */
export interface TestCluster {
  readonly client: Client
  readonly natsUrl: string
  readonly redisUrl: string
  /** The variables that point a `coppice` command at this cluster. */
  readonly env: { COPPICE_NATS_URL: string; COPPICE_REDIS_URL: string }
  /** Stops the worker and the servers, and deletes their data. Local servers also die with this process. */
  close(): Promise<void>
}

/**
 * Starts private `nats-server` and `redis-server` processes, and a client for them.
 *
 * @example
 * const cluster = await startTestCluster({ app })
 * const run = await cluster.client.start(sum, [1, 2, 3])
 * assert.equal((await run.result()).out, 14)
 * await cluster.close()
 */
export async function startTestCluster(options: TestClusterOptions = {}): Promise<TestCluster> {
  const { app, slots, labels, containers = Boolean(process.env.COPPICE_TEST_CONTAINERS), ...unknown } = options
  for (const key of Object.keys(unknown)) {
    throw new InputError(
      'INVALID_OPTION',
      `startTestCluster has no option "${key}". Call it as startTestCluster({ app }).`,
    )
  }
  const servers = await (containers ? startContainers(containers === true ? {} : containers) : startThrowawayServers())
  const { natsUrl, redisUrl } = servers.urls
  let cluster: Cluster | undefined
  let worker: Worker | undefined
  async function close(): Promise<void> {
    await worker?.stop(0)
    await cluster?.close()
    await servers.stop()
  }

  try {
    cluster = await Cluster.connect({ natsUrl, redisUrl, log: createLogger(process.env.COPPICE_LOG_LEVEL || 'warn') })
    if (app) worker = await Worker.start(cluster, app, { slots, labels })
  } catch (error) {
    await close()
    throw error
  }
  const env = { COPPICE_NATS_URL: natsUrl, COPPICE_REDIS_URL: redisUrl }
  return { client: createClient(cluster), natsUrl, redisUrl, env, close }
}
