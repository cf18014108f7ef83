// The app that the runs beside it were made with. It must not change, or they would no longer match it.
import { once } from 'node:events'
import { defineAgent, defineApp, defineExecutor } from 'coppice'

/** Says when each piece of work was really done: "then" as the runs were made, and "now" after. */
export function appOf(era) {
  const paid = defineExecutor({
    name: 'paid',
    async execute(task, ctx) {
      const hold = await ctx.hold({ tokens: 50, usd: 0.25 })
      if (task === 'flaky' && ctx.attempt === 1) throw { message: 'Not this time.' }
      if (task === 'stuck' && era === 'then') await once(ctx.signal, 'abort')
      await hold.settle({ tokens: 10, usd: 0.05 })
      return task === 'large' ? { era, at: new Date(0), bytes: new Uint8Array(5_000).fill(7) } : era
    },
  })
  const branch = defineAgent({
    name: 'branch',
    act: (_, scope) => Promise.all([scope.call(paid, 'stuck'), scope.receive(), scope.ask('Go on?')]),
  })
  const root = defineAgent({
    name: 'root',
    async act(halts, scope) {
      const step = await scope.step('era', () => era)
      const random = scope.random()
      await scope.sleep(1)
      const large = await scope.call(paid, 'large', { budget: { tokens: 100 } })
      const flaky = await scope.call(paid, 'flaky', { restart: 'transient' })
      const echoed = await scope.call(echo, random)
      const rest =
        halts && Promise.all([scope.call(branch, 0), scope.call(paid, 'queued', { placement: { era: 'now' } })])
      return { step, large, flaky, isSameRandom: echoed === random, rest: await rest }
    },
  })
  const echo = defineExecutor({ name: 'echo', execute: (task) => task })
  return defineApp({ root, actors: [root, branch, paid, echo] })
}
