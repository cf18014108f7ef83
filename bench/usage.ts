// What processes have used, as Linux and Redis tell it.
import type { ChildProcess } from 'node:child_process'
import { readFileSync } from 'node:fs'
import type { Redis } from 'ioredis'

const MS_PER_TICK = 10

export function processorMs({ pid }: ChildProcess): number {
  const [user, system] = readFileSync(`/proc/${pid}/stat`, 'utf8').replace(/.*\) /s, '').split(' ').slice(11)
  return (Number(user) + Number(system)) * MS_PER_TICK
}

export function peakMegabytes({ pid }: ChildProcess): number {
  return (Number(readFileSync(`/proc/${pid}/status`, 'utf8').match(/VmHWM:\s*(\d+)/)?.[1]) * 1_024) / 1e6
}

export async function redisFigure(redis: Redis, name: string): Promise<number> {
  return Number((await redis.info()).match(new RegExp(`^${name}:(.*)`, 'm'))?.[1])
}

export async function redisProcessorMs(redis: Redis): Promise<number> {
  return 1_000 * ((await redisFigure(redis, 'used_cpu_user')) + (await redisFigure(redis, 'used_cpu_sys')))
}
