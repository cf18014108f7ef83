import { type ChildProcess, fork, spawn } from 'node:child_process'
import { once } from 'node:events'
import { fileURLToPath } from 'node:url'
import type { Client, Run, RunEvent } from 'coppice'
import { startTestCluster } from 'coppice/testing'
import { Redis } from 'ioredis'

const path = (relative: string) => fileURLToPath(new URL(relative, import.meta.url))

export const BIN = path('../dist/cli/bin.js')

/** Restate's SDK needs a later Node than Coppice does. */
const PEER_NODE: Record<string, string> = { 'restate.mjs': path('peers/node_modules/node/bin/node') }

/** Private servers, with every write synced to disk, and the processes that one benchmark starts on them. */
export interface Stage {
  client: Client
  redis: Redis
  env: Record<'COPPICE_NATS_URL' | 'COPPICE_REDIS_URL', string>
  /** Starts a `coppice worker`, and resolves when it is ready. */
  worker(role: string, flags?: string[], env?: Record<string, string>): Promise<ChildProcess>
  /** Starts a script in peers/, and resolves on its first message. */
  peer(script: string, ...args: string[]): Promise<ChildProcess>
}

export async function onStage<T>(use: (stage: Stage) => Promise<T>): Promise<T> {
  const cluster = await startTestCluster()
  const redis = new Redis(cluster.redisUrl)
  const children: ChildProcess[] = []
  const peers: ChildProcess[] = []

  async function started(child: ChildProcess, ready: Promise<unknown>): Promise<ChildProcess> {
    children.push(child)
    const early = once(child, 'exit').then(() => new Error(`${child.spawnargs.join(' ')} ended before it was ready`))
    const outcome = await Promise.race([ready, early])
    if (outcome instanceof Error) throw outcome
    return child
  }

  try {
    return await use({
      client: cluster.client,
      redis,
      env: cluster.env,
      worker(role, flags = [], env = {}) {
        const args = [BIN, 'worker', path('app.ts'), '--role', role, ...flags]
        const child = spawn(process.execPath, args, { env: { ...cluster.env, ...env } })
        const ready = new Promise((resolve) =>
          child.stderr.on('data', (text) => text.includes('worker ready') && resolve(true)),
        )
        return started(child, ready)
      },
      peer(script, ...args) {
        const child = fork(path(`peers/${script}`), args, {
          env: cluster.env,
          execArgv: [],
          execPath: PEER_NODE[script],
          stdio: ['ignore', 'ignore', 'inherit', 'ipc'],
        })
        peers.push(child)
        return started(child, once(child, 'message'))
      },
    })
  } finally {
    // A peer stops its own servers when it is disconnected.
    for (const peer of peers.filter(({ connected }) => connected)) {
      peer.disconnect()
      await once(peer, 'exit')
    }
    for (const child of children) child.kill('SIGKILL')
    redis.disconnect()
    await cluster.close()
  }
}

/** The `count`th event of a run that passes `test`. */
export async function nthEvent(
  run: Run,
  count: number,
  test: (event: RunEvent) => boolean,
  after = 0,
): Promise<RunEvent> {
  let seen = 0
  for await (const event of run.events({ after })) if (test(event) && ++seen === count) return event
  throw new Error(`${run.id} ended too soon`)
}

export const startRoles = ({ worker }: Stage) =>
  Promise.all([worker('supervisor'), worker('scope'), worker('executor', ['--slots', '256'])])

export async function outOf<Out>(starting: Run<Out> | Promise<Run<Out>>): Promise<Out> {
  const result = await (await starting).result()
  if (result.status === 'down') throw new Error(result.error?.message)
  return result.out
}

export async function replyOf(peer: ChildProcess, message: number): Promise<number> {
  peer.send(message)
  return (await once(peer, 'message'))[0]
}
