import { startThrowawayServers } from '@coppice/cli/local/servers'

/** One Redis and one NATS for all the tests that do them no harm. Each test has a namespace of its own. */
export default async function setup(project) {
  const servers = await startThrowawayServers()
  project.provide('urls', servers.urls)
  return () => servers.stop()
}
