// A tree of agents, steps and metered leaves. The second half of each branch's leaves wait for the file `ripe`, so a
// test can be sure that the run is half done, and has work in flight, when it strikes.
import { existsSync } from 'node:fs'
import { setTimeout as delay } from 'node:timers/promises'
import { defineAgent, defineApp, defineExecutor } from 'coppice'
import { witnessLeaf, witnessStep } from './witness'

const pick = defineExecutor({
  name: 'pick',
  async execute(n, ctx) {
    witnessLeaf(ctx)
    const hold = await ctx.hold({ tokens: 10 })
    while (n % 10 >= 5 && !existsSync('ripe')) await delay(20, undefined, { signal: ctx.signal })
    await hold.settle({ tokens: 1 })
    return n
  },
})

const branch = defineAgent({
  name: 'branch',
  async act(index, scope) {
    const tasks = await scope.step(
      'plan',
      (ctx) => witnessStep('plan', ctx) ?? Array.from({ length: 10 }, (_, n) => index * 10 + n),
    )
    const picked = await Promise.all(tasks.map((n) => scope.call(pick, n)))
    await scope.sleep(10)
    return picked.reduce((a, b) => a + b)
  },
})

const orchard = defineAgent({
  name: 'orchard',
  async act(_, scope) {
    const branches = await scope.step('survey', (ctx) => witnessStep('survey', ctx) ?? [0, 1, 2])
    const sums = await scope.map(branch, branches, { budget: { tokens: 1_000 } })
    return sums.reduce((sum, { out }) => sum + out, 0)
  },
})

export default defineApp({ root: orchard, actors: [branch, pick] })
