// Small actors for tests that need separate processes. The root runs the one that its task names.

import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { writeFileSync } from 'node:fs'
import { setTimeout as delay } from 'node:timers/promises'
import { defineAgent, defineApp, defineExecutor } from 'coppice'
import { z } from 'zod'
import { witness, witnessLeaf } from './witness'

console.log('the app is loading')

const leaf = (name, execute, more = {}) => defineExecutor({ name, execute, ...more })
const agent = (name, act) => defineAgent({ name, act })
const range = (length) => Array.from({ length }, (_, index) => index)

function block(ms) {
  for (const until = Date.now() + ms; Date.now() < until; );
}

const buy = leaf('buy', async (_, ctx) => {
  const hold = await ctx.hold({ tokens: 10 })
  witness({ work: 'bought' })
  await delay(5)
  await hold.settle({ tokens: 10 })
})

const poison = leaf('poison', () => process.kill(process.pid, 'SIGKILL') && delay(60_000))
const bystander = leaf('bystander', () => delay(100, 'fine'))
const unlisted = leaf('unlisted', () => {})

const actors = [
  buy,
  poison,
  bystander,
  leaf('echo', (value) => value),
  leaf('fail', (message) => Promise.reject(new Error(message))),
  leaf('listen', (_, ctx) => witnessLeaf(ctx) ?? ctx.progress('listening') ?? ctx.receive()),
  leaf('block', (ms, ctx) => witnessLeaf(ctx) ?? block(ms)),
  leaf('stray', async (_, ctx) => {
    Promise.reject(new Error('nobody awaits this'))
    console.log('printed by a leaf')
    ctx.log.info('logged by a leaf')
    return delay(10, 'survived')
  }),
  leaf('runaway', async () => {
    await once(spawn('sleep', ['600']), 'spawn')
    writeFileSync(2, 'running away\n')
    block(600_000)
  }),
  // When its process thaws, its timer is overdue, and it writes before it can hear that its lease has gone.
  leaf('late', async (_, ctx) => {
    if (ctx.attempt > 1) return ctx.receive()
    await ctx.meter({ tokens: 1 })
    for (let last = Date.now(); Date.now() - last < 1_400; await delay(5)) last = Date.now()
    console.error(
      `late write: ${await ctx.meter({ tokens: 1_000 }).then(
        () => 'accepted',
        (error) => error.code,
      )}`,
    )
    return 'stale'
  }),
  agent('race', async (count, scope) =>
    (await scope.map(buy, range(count))).map((child) => child.reason ?? child.status),
  ),
  agent('plague', (_, scope) =>
    Promise.all([scope.spawn(poison), scope.spawn(bystander), scope.spawn(bystander)]).then((spawns) =>
      Promise.all(spawns.map(({ handle }) => handle.result())),
    ),
  ),
  agent('forgetful', (_, scope) => scope.call(unlisted)),
  agent('shop', async (count, scope) => {
    for (const _ of range(count)) await scope.call(buy)
    return [await scope.ask('Anything else?'), await scope.receive()]
  }),
]

const root = defineAgent({
  name: 'menagerie',
  input: z.object({
    run: z.enum(actors.map(({ name }) => name)),
    with: z.unknown().optional(),
    label: z.string().optional(),
  }),
  act: (task, scope) =>
    scope.call(
      actors.find(({ name }) => name === task.run),
      task.with,
      { label: task.label },
    ),
  validate: (out) => ({ valid: out !== 'poor' }),
})

export default defineApp({ root, actors })
