// A step that has an open hold until the file `ripe` exists, beside a leaf that has a budget and holds none of it.
import { existsSync } from 'node:fs'
import { setTimeout as delay } from 'node:timers/promises'
import { defineAgent, defineApp, defineExecutor } from 'coppice'

const idle = defineExecutor({ name: 'idle', execute: (_, ctx) => ctx.receive() })

const buyer = defineAgent({
  name: 'buyer',
  async act(_, scope) {
    await scope.spawn(idle, undefined, { budget: { tokens: 100 } })
    return scope.step('buy', async (ctx) => {
      const hold = await ctx.hold({ tokens: 10 })
      ctx.log.warn('the call is in flight')
      while (!existsSync('ripe')) await delay(20, undefined, { signal: ctx.signal })
      await hold.settle({ tokens: 1 })
      return 'bought'
    })
  },
})

const root = defineAgent({ name: 'root', act: (_, scope) => scope.call(buyer) })

export default defineApp({ root, actors: [buyer, idle] })
