import { startTestCluster } from 'coppice/testing'

/**
 * One Redis and one NATS for all the tests that do them no harm. Each test has a namespace of its own.
 * With COPPICE_TEST_CONTAINERS set, they run in containers.
 */
export default async function setup(project) {
  const { natsUrl, redisUrl, close } = await startTestCluster()
  project.provide('urls', { natsUrl, redisUrl })
  return close
}
