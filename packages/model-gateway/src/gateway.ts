import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { chmodSync } from 'node:fs'
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http'
import type { AddressInfo } from 'node:net'
import { InputError, messageOf, parse } from '@coppice/actor-core'
import { z } from 'zod'
import { closeServer } from './close-server.js'
import { COUNTS_TOKENS, classify, refusal } from './formats/routes.js'
import type { BudgetContext } from './metering/meter.js'
import { checkMeterOptions, type MeterOptions } from './metering/meter-options.js'
import { MeteredCall } from './metering/metered-call.js'
import { keysIn, redact } from './metering/secrets.js'
import { apiKeySchema, baseUrlSchema, keyHeaders } from './model/options.js'
import { readBody, sendReply } from './serving.js'

/** Anything else could choose another account, or carry a credential of the program's own. */
const PASSED_HEADERS = /^(accept|content-type|user-agent|anthropic-(version|beta)|openai-beta|x-stainless-.*)$/

/** What `openGateway` takes. */
export interface GatewayOptions extends MeterOptions {
  /** The only places that it forwards to. A program reaches `name` at `<url>/<name>`, in place of `baseUrl`. */
  providers: Record<string, { api: 'openai' | 'anthropic'; baseUrl: string; apiKey?: string }>
  /** Listen on this Unix socket. Default: a free port on loopback. */
  socketPath?: string
}

/** `meteredFetch` behind HTTP, for programs that must not have the real key. */
export interface Gateway {
  /** `http://127.0.0.1:PORT`; or `http://localhost`, to be reached through the socket. */
  readonly url: string
  readonly socketPath?: string
  /** Makes a token, for the program to use as its API key. Its calls are paid for by `ctx`, and it dies with `ctx`. */
  admit(ctx: BudgetContext): string
  close(): Promise<void>
}

const providersSchema = z.record(
  z.string().regex(/^[\w-]+$/),
  z.strictObject({ api: z.enum(['openai', 'anthropic']), baseUrl: baseUrlSchema, apiKey: apiKeySchema.optional() }),
)

/** Model calls, and what a program needs in order to make them. The key could do much more. */
function isOffered(method: string, url: URL): boolean {
  if (method === 'GET') return /\/models(\/[^/]+)?$/.test(url.pathname)
  return method === 'POST' && (COUNTS_TOKENS.test(url.pathname) || typeof classify(method, url) === 'object')
}

/** Starts an HTTP server that meters model calls, for programs that must not have the real key. */
export async function openGateway({ socketPath, providers: given, ...meterOptions }: GatewayOptions): Promise<Gateway> {
  const providers = new Map(
    Object.entries(parse(providersSchema, given, 'INVALID_OPTION', "The gateway's list of providers")),
  )
  const keys = [...providers.values()].map(({ apiKey = '' }) => apiKey)
  const budgets = new Map<string, BudgetContext>()
  const checked = checkMeterOptions(meterOptions)

  async function answer(incoming: IncomingMessage, signal: AbortSignal): Promise<Response> {
    const { method = 'GET' } = incoming
    // Parsing resolves any "..", so what follows the provider's name cannot climb out of its base URL.
    const url = new URL(`http://gateway/${incoming.url?.replace(/^\/+/, '')}`)
    const headers = new Headers(Object.entries(incoming.headers).map(([name, value]) => [name, String(value)]))
    const refuse = (status: number, code: string, message: string) => refusal({ url, headers }, status, code, message)

    const budget = keysIn(headers)
      .map((token) => budgets.get(token))
      .find(Boolean)
    if (!budget)
      return refuse(
        401,
        'UNKNOWN_TOKEN',
        'The gateway does not know this token. A token stops working when the leaf that it was made for ends.',
      )
    const [, name = '', ...rest] = url.pathname.split('/')
    const provider = providers.get(name)
    if (!provider)
      return refuse(404, 'UNKNOWN_PROVIDER', `The path must start with one of: /${[...providers.keys()].join(', /')}.`)
    const target = new URL(`${provider.baseUrl}/${rest.join('/')}${url.search}`)
    if (/[%;]/.test(url.pathname) || !isOffered(method, target)) {
      return refuse(
        404,
        'UNKNOWN_ENDPOINT',
        'The gateway forwards only model calls, token counts and the list of models.',
      )
    }
    const body = await readBody(incoming)
    if (!body) return refuse(413, 'VALUE_TOO_LARGE', 'The request is larger than the limit of 64 MiB.')

    const passed = new Headers(keyHeaders(provider))
    for (const [header, value] of Object.entries(incoming.headers))
      if (PASSED_HEADERS.test(header)) passed.set(header, String(value))
    const request = { method, url: target, headers: passed, body: method === 'GET' ? undefined : body, signal }
    return new MeteredCall(budget, checked, request)
      .make()
      .catch((error) =>
        refuse(502, 'UNREACHABLE', redact(`The call to ${name} failed: ${messageOf(error.cause ?? error)}`, keys)),
      )
  }

  async function serve(incoming: IncomingMessage, outgoing: ServerResponse): Promise<void> {
    const gone = new AbortController()
    outgoing.once('close', () => outgoing.writableFinished || gone.abort())
    try {
      await sendReply(await answer(incoming, gone.signal), outgoing, keys)
    } catch {
      // A stream that was cut must look cut: some programs take a clean end for a reason to ask again at once.
      outgoing.destroy()
    }
  }

  const server = createServer({ noDelay: true }, serve)
  server.listen(socketPath ? { path: socketPath } : { host: '127.0.0.1', port: 0 })
  await once(server, 'listening').catch((cause) => {
    throw new InputError('INVALID_OPTION', `The gateway cannot listen: ${messageOf(cause)}`, { cause })
  })
  if (socketPath) chmodSync(socketPath, 0o600)

  return {
    url: socketPath ? 'http://localhost' : `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    socketPath,
    admit(ctx) {
      const token = `coppice-${randomBytes(24).toString('hex')}`
      if (!ctx.lifetime.aborted) budgets.set(token, ctx)
      ctx.lifetime.addEventListener('abort', () => budgets.delete(token))
      return token
    },
    close: () => closeServer(server),
  }
}
