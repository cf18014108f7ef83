import { isAtLeast, messageOf, type Redis, shardsOf, withRetry } from '@coppice/actor-core'
import { namedCluster, startThrowawayServers, type Urls } from '@coppice/coppice/internal'
import { openSandboxHost } from '@coppice/sandbox-agent'
import { Cluster } from '@coppice/supervisor'
import { readableLogger } from '../output/log-line.js'
import { print, printJson } from '../output/stdout.js'
import { colorsFor, count, escapeForTerminal, table } from '../output/terminal.js'
import { liveWorkers } from './following.js'

interface Check {
  name: string
  status: 'ok' | 'warn' | 'fail'
  detail: string
}

function checkVersion(name: string, version: string, oldest: string): Check {
  return isAtLeast(version, oldest)
    ? { name, status: 'ok', detail: version }
    : { name, status: 'fail', detail: `${version}; upgrade to ${oldest} or later` }
}

function checkPersistence(appendOnly: boolean, fsync: string | undefined): Check {
  const name = 'persistence'
  if (!appendOnly)
    return {
      name,
      status: 'fail',
      detail: 'a restart of Redis loses runs; set "appendonly yes" and "appendfsync always"',
    }
  if (fsync === 'always') return { name, status: 'ok', detail: 'append-only file, synced on every write' }
  const setting = fsync ? `appendfsync is ${fsync}` : 'appendfsync cannot be read'
  return { name, status: 'warn', detail: `${setting}; unless it is "always", a crash can lose the last writes` }
}

function checkEviction(policy: string | undefined): Check {
  const name = 'eviction'
  if (policy === 'noeviction') return { name, status: 'ok', detail: policy }
  return {
    name,
    status: policy ? 'fail' : 'warn',
    detail: `${policy ?? 'unknown'}; any maxmemory-policy but noeviction can drop records`,
  }
}

async function checkRedis(redis: Redis): Promise<Check[]> {
  const info = await withRetry(() => redis.info())
  const field = (name: string) => info.match(new RegExp(`^${name}:(.*?)\\r?$`, 'm'))?.[1]
  // Hosted Redis often forbids CONFIG.
  const config = (await redis.config('GET', 'appendfsync').catch(() => [])) as string[]
  return [
    checkVersion('Redis', field('redis_version') ?? '0', '7.0'),
    checkPersistence(field('aof_enabled') === '1', config[1]),
    checkEviction(field('maxmemory_policy')),
  ]
}

async function checkCluster(urls: Urls, isLocal: boolean): Promise<Check[]> {
  const cluster = await Cluster.connect({
    ...urls,
    namespace: process.env.COPPICE_NAMESPACE || undefined,
    log: readableLogger(),
  })
  try {
    const shards = await Promise.all(shardsOf(cluster.redis).map(checkRedis))
    // Of each check, the worst that any shard has.
    const worst = (shards[0] ?? []).map((check, index) => {
      const all = shards.map((each) => each[index] as Check)
      return all.find(({ status }) => status === 'fail') ?? all.find(({ status }) => status === 'warn') ?? check
    })
    const checks = [checkVersion('NATS', cluster.bus.serverVersion, '2.9'), ...worst]
    if (isLocal) return checks
    const workers = (await liveWorkers(cluster)).length
    const detail = workers > 0 ? `${count(workers)} live` : 'none is live; start one with "coppice worker APP"'
    return [...checks, { name: 'workers', status: workers > 0 ? 'ok' : 'warn', detail }]
  } finally {
    await cluster.close()
  }
}

/** With no cluster named, really starts the servers that a local cluster would use, in a temporary folder. */
async function checkServers(): Promise<Check[]> {
  const named = namedCluster()
  if (named) return checkCluster(named, false)
  const servers = await startThrowawayServers()
  return checkCluster(servers.urls, true).finally(servers.stop)
}

/** Neither is needed in order to run agents, so neither can fail. */
async function checkSandboxes(): Promise<Check[]> {
  const host = await openSandboxHost()
  try {
    const { available, reason = 'a box was forked live' } = await host.criuStatus()
    const detail = host.isolates ? host.backend : `${host.backend}, which does not isolate; install bubblewrap`
    return [
      { name: 'sandboxes', status: host.isolates ? 'ok' : 'warn', detail },
      { name: 'CRIU', status: available ? 'ok' : 'warn', detail: reason },
    ]
  } finally {
    await host.close()
  }
}

export async function doctor({ json }: { json?: boolean }): Promise<number> {
  const servers = await checkServers().catch((error): Check[] => [
    { name: 'servers', status: 'fail', detail: messageOf(error) },
  ])
  const sandboxes = await checkSandboxes().catch((error): Check[] => [
    { name: 'sandboxes', status: 'warn', detail: messageOf(error) },
  ])
  const checks = [checkVersion('Node', process.versions.node, '20.3'), ...servers, ...sandboxes]
  const ok = checks.every(({ status }) => status !== 'fail')
  if (json) await printJson({ ok, checks })
  else {
    const colors = colorsFor(process.stdout)
    const marks = { ok: colors.green('✓'), warn: colors.yellow('!'), fail: colors.red('✗') }
    await print(table(checks.map(({ name, status, detail }) => [marks[status], name, escapeForTerminal(detail)])))
  }
  return ok ? 0 : 2
}
