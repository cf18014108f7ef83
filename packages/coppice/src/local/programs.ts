import { spawnSync } from 'node:child_process'
import { findProgram, InputError, isAtLeast, OLDEST_REDIS, redisTooOld } from '@coppice/actor-core'

export const SERVERS = {
  redis: { names: ['redis-server', 'valkey-server'], variable: 'COPPICE_REDIS_SERVER' },
  nats: { names: ['nats-server'], variable: 'COPPICE_NATS_SERVER' },
}
export type ServerName = keyof typeof SERVERS

export function findServer(server: ServerName): string | undefined {
  const { names, variable } = SERVERS[server]
  const chosen = process.env[variable]
  return (chosen ? [chosen] : names).map(findProgram).find(Boolean)
}

export function missingServers(): ServerName[] {
  return (Object.keys(SERVERS) as ServerName[]).filter((server) => !findServer(server))
}

export function requireServers(): void {
  const missing = missingServers().map((server) => {
    const { names, variable } = SERVERS[server]
    return process.env[variable]
      ? `${names[0]} (${variable} is ${process.env[variable]}, which is not a program)`
      : names[0]
  })
  if (missing.length === 0) return
  throw new InputError(
    'SERVER_MISSING',
    `The local cluster needs ${missing.join(' and ')}. Run "coppice setup" to install what is missing, ` +
      'or set COPPICE_NATS_URL and COPPICE_REDIS_URL to use servers that run elsewhere.',
  )
}

/** Throws if the Redis that the local cluster would use is too old. Every Valkey is new enough. */
export function checkRedisVersion(): void {
  const { stdout } = spawnSync(findServer('redis') as string, ['--version'], { encoding: 'utf8', timeout: 5_000 })
  const version = stdout?.match(/\bv=([\d.]+)/)?.[1]
  if (version && !isAtLeast(version, OLDEST_REDIS)) throw redisTooOld(version)
}
