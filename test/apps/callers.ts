import { defineAgent, defineApp, defineExecutor, meteredFetch, modelExecutor } from 'coppice'
import { CALLS, KEY } from '../../packages/model-gateway/test/sdks'

const calls = Object.values(CALLS)

const caller = defineExecutor({
  name: 'caller',
  async execute(n, ctx) {
    try {
      return await calls[n % calls.length](process.env.PROVIDER_URL, { fetch: meteredFetch(ctx), maxRetries: 1 }, 300)
    } catch (err) {
      ctx.log.warn({ err }, 'the call failed')
      throw err
    }
  },
})

const ask = modelExecutor({
  name: 'ask',
  model: 'gpt-4o',
  baseUrl: `${process.env.PROVIDER_URL}/v1`,
  apiKey: KEY,
  maxTokens: 300,
  retries: 0,
})

const crowd = defineAgent({
  name: 'crowd',
  async act(count, scope) {
    for (let n = 0; n < count; n++) scope.spawn(n % 7 === 6 ? ask : caller, n % 7 === 6 ? 'Say something.' : n)
    const endings = {}
    for await (const { status, reason = status } of scope.settled()) endings[reason] = (endings[reason] ?? 0) + 1
    return endings
  },
})

export default defineApp({ root: crowd, actors: [caller, ask] })
