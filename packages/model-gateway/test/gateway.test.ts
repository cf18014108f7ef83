import { once } from 'node:events'
import { request } from 'node:http'
import { join } from 'node:path'
import { text } from 'node:stream/consumers'
import { defineExecutor, openGateway } from 'coppice'
import { expect, onTestFinished, test } from 'vitest'
import { startRoot } from '#support/in-process'
import { tempFolder } from '#support/processes'
import { providerOf } from './scripted'
import { billOf, CALLS, KEY } from './sdks'

async function gatewayTo(provider, options = {}) {
  const providers = {
    main: { api: 'openai', baseUrl: `${provider.url}/v1`, apiKey: KEY },
    openai: { api: 'openai', baseUrl: provider.url, apiKey: KEY },
    anthropic: { api: 'anthropic', baseUrl: provider.url, apiKey: KEY },
  }
  const gateway = await openGateway({ providers, ...options })
  onTestFinished(() => gateway.close())
  const withToken = async (use, start = {}) =>
    (
      await startRoot(defineExecutor({ name: 'program', execute: (_, ctx) => use(gateway.admit(ctx)) }), start)
    ).run.result()
  return { gateway, withToken }
}

const CHAT = JSON.stringify({ model: 'gpt-4o', messages: [], max_tokens: 20 })

/** Sends the path just as it is written, which `fetch` would not. */
async function raw(target, path, token, { method = 'POST', body = CHAT, headers = {} } = {}) {
  const outgoing = request({ ...target, path, method, headers: { authorization: `Bearer ${token}`, ...headers } })
  const [response] = await once(outgoing.end(method === 'POST' ? body : undefined), 'response')
  return { status: response.statusCode, code: response.headers['x-coppice-code'], text: await text(response) }
}

const addressOf = ({ url }) => ({ host: '127.0.0.1', port: new URL(url).port })

test('every SDK works through it with a token, which is charged to its leaf, swapped for the key, and dead once the leaf is', async () => {
  const provider = await providerOf('hello there')
  const { gateway, withToken } = await gatewayTo(provider)
  const { out, spent } = await withToken(async (apiKey) => ({
    apiKey,
    texts: await Promise.all(
      Object.entries(CALLS).map(([name, call]) =>
        call(`${gateway.url}/${name.startsWith('messages') ? 'anthropic' : 'openai'}`, { apiKey }, 50),
      ),
    ),
  }))
  expect(out.texts).toEqual(Array(6).fill('hello there'))
  expect(spent.tokens).toBe(billOf(provider).tokens)
  expect(provider.requests.map(({ headers }) => headers['x-api-key'] ?? headers.authorization.slice(7))).toEqual(
    Array(6).fill(KEY),
  )
  expect(JSON.stringify(provider.requests)).not.toContain(out.apiKey)
  await expect(CALLS.messages(`${gateway.url}/anthropic`, { apiKey: out.apiKey }, 50)).rejects.toMatchObject({
    status: 401,
    error: { error: { type: 'authentication_error' } },
  })
})

test('it listens on a Unix socket, and stops a program at its cap with 402', async () => {
  const socketPath = join(tempFolder(), 'gateway.sock')
  const provider = await providerOf('a b c')
  const { withToken } = await gatewayTo(provider, { socketPath })
  const { out } = await withToken(
    async (token) => {
      let calls = 0
      while ((await raw({ socketPath }, '/main/chat/completions', token)).status === 200 && calls < 100) calls++
      return [calls, await raw({ socketPath }, '/main/chat/completions', token)]
    },
    { budget: { tokens: 150 } },
  )
  expect(out).toMatchObject([provider.requests.length, { status: 402, code: 'BUDGET_EXHAUSTED' }])
  expect(billOf(provider).tokens).toBeGreaterThan(0)
  expect(billOf(provider).tokens).toBeLessThanOrEqual(150)
})

test('it forwards only model calls, only to its providers, and with none of the headers that choose an account', async () => {
  const [provider, other] = [await providerOf('a'), await providerOf('b')]
  const { gateway, withToken } = await gatewayTo(provider)
  const { out } = await withToken(
    async (token) => {
      const codeOf = async (path, options) => (await raw(addressOf(gateway), path, token, options)).code
      return [
        await codeOf('/elsewhere/chat/completions'),
        await codeOf(`${other.url}/v1/chat/completions`),
        await codeOf(`/${other.url.slice(6)}/v1/chat/completions`),
        await codeOf('/main/../chat/completions'),
        await codeOf('/main/..%2fchat/completions'),
        await codeOf('/main/files', { method: 'GET' }),
        await codeOf('/main/fine_tuning/jobs'),
        await codeOf('/main/chat/completions', { body: 'not JSON' }),
        await codeOf('/main/chat/completions', { headers: { 'content-length': 65 * 2 ** 20 } }),
        await codeOf('/main/chat/completions', { headers: { host: other.url.slice(7), 'openai-project': 'theirs' } }),
      ]
    },
    { budget: { usd: 1 } },
  )
  expect(out).toEqual([
    ...Array(4).fill('UNKNOWN_PROVIDER'),
    ...Array(3).fill('UNKNOWN_ENDPOINT'),
    'UNKNOWN_COST',
    'VALUE_TOO_LARGE',
    undefined,
  ])
  expect([other.requests.length, provider.requests.length, provider.requests[0].headers['openai-project']]).toEqual([
    0,
    1,
    undefined,
  ])
})

test('the key stays hidden when the provider quotes it or redirects, and a cut stream arrives cut', async () => {
  const other = await providerOf('b')
  const provider = await providerOf(
    { status: 401, message: `bad key ${KEY}` },
    { status: 307, headers: { location: `${other.url}/v1/chat/completions` } },
    { text: 'a b', cut: 'socket' },
  )
  const { gateway, withToken } = await gatewayTo(provider)
  const { out } = await withToken(async (token) => {
    const call = () => raw(addressOf(gateway), '/main/chat/completions', token)
    return [await call(), await call(), await call().catch((error) => error.code)]
  })
  expect(out).toMatchObject([{ text: expect.stringContaining('bad key [redacted]') }, { status: 307 }, 'ECONNRESET'])
  expect(other.requests).toEqual([])
})
