import { once } from 'node:events'
import { createServer } from 'node:http'
import type { AddressInfo } from 'node:net'
import { defineExecutor, meteredFetch, openGateway } from 'coppice'
import type { LoopTask } from './lookup-loop.js'
import { timed } from './measure.js'

export interface GatewayAddresses {
  url: string
  token: string
  /** A request to this makes the leaf commit one hold. The reply is how many milliseconds that took. */
  commitUrl: string
}

/** Keeps a gateway open until it is cancelled. Its progress is its `GatewayAddresses`. */
export const gatewayHost = defineExecutor({
  name: 'gateway-host',
  async execute(baseUrl: string, ctx) {
    const apiKey = 'sk-made-up-0123456789abcdef'
    const gateway = await openGateway({ providers: { openai: { api: 'openai', baseUrl, apiKey } } })
    const commits = createServer(async (_, outgoing) => {
      const holding = ctx.hold({ usd: 0.001 })
      const ms = await timed(() => holding)
      await (await holding).settle({ usd: 0 })
      outgoing.end(String(ms))
    })
    await once(commits.listen(0, '127.0.0.1'), 'listening')
    const commitUrl = `http://127.0.0.1:${(commits.address() as AddressInfo).port}`
    ctx.progress({ url: `${gateway.url}/openai`, token: gateway.admit(ctx), commitUrl } satisfies GatewayAddresses)
    await once(ctx.signal, 'abort')
    commits.close()
    await gateway.close()
  },
})

/** Loaded when it is first needed, since the workers of the other benchmarks have no use for the AI SDK. */
let loop: typeof import('./lookup-loop.js') | undefined

/** The recipe in docs/guides/frameworks.md. */
export const recordedLoop = defineExecutor({
  name: 'recorded-loop',
  async execute(task: LoopTask, ctx) {
    loop ??= await import('./lookup-loop.js')
    return loop.lookUp(task, { fetch: meteredFetch(ctx), runTool: ctx.once })
  },
})

export const modelActors = [gatewayHost, recordedLoop]
