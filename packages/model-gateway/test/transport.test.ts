import { once } from 'node:events'
import { createServer } from 'node:http'
import { text } from 'node:stream/consumers'
import { brotliCompressSync, createGzip, deflateSync, gzipSync } from 'node:zlib'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { gate } from '#support/waiting'
import { inLeaf, post } from './leaves'

const CALL = { model: 'gpt-4o', max_tokens: 50, messages: [{ role: 'user', content: 'Grüß dich' }] }
const REPLY = JSON.stringify({
  choices: [{ message: { content: 'Servus' }, finish_reason: 'stop' }],
  usage: { prompt_tokens: 10, completion_tokens: 2 },
})
const JSON_TYPE = { 'content-type': 'application/json' }

async function serve(answer) {
  const server = createServer(async (request, response) => answer(response, request, await text(request)))
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => server.close().closeAllConnections())
  return `http://127.0.0.1:${server.address().port}/v1/chat/completions`
}

/** A plain POST goes straight to the dispatcher. Any further option sends it through `fetch`. */
const WAYS = { 'the dispatcher': {}, fetch: { keepalive: false } }

test('a provider gets the same request either way, and from a Request object', async () => {
  const seen = []
  const url = await serve((response, { headers, url }, body) => {
    seen.push({ headers, url, body })
    response.writeHead(200, JSON_TYPE).end(REPLY)
  })
  const init = { method: 'post', headers: { 'X-Mine': 'a', host: 'elsewhere' }, body: JSON.stringify(CALL) }
  const { spent } = await inLeaf(async ({ fetch }) => {
    for (const way of Object.values(WAYS)) await (await fetch(`${url}?v=1`, { ...init, ...way })).text()
    await (await fetch(new Request(`${url}?v=1`, init))).text()
  })
  expect([seen, spent.tokens]).toEqual([Array(3).fill(seen[1]), 36])
})

describe.each(Object.entries(WAYS))('through %s', (_, way) => {
  test.each([
    ['gzip', gzipSync],
    ['deflate', deflateSync],
    ['br', brotliCompressSync],
  ])('a reply and an error in %s are decoded', async (encoding, compress) => {
    const statuses = [200, 400]
    const url = await serve((response) =>
      response.writeHead(statuses.shift(), { ...JSON_TYPE, 'content-encoding': encoding }).end(compress(REPLY)),
    )
    const { out, spent } = await inLeaf(async ({ fetch }) => {
      const read = async () => (await post(fetch, url, CALL, way)).text()
      return [await read(), await read()]
    })
    expect([out, spent.tokens]).toEqual([[REPLY, REPLY], 12])
  })

  test('a compressed stream is passed on as it arrives, and a caller that aborts hangs up on the provider', async () => {
    const hungUp = gate()
    const url = await serve((response) => {
      const gzip = createGzip()
      gzip.pipe(response.writeHead(200, { 'content-type': 'text/event-stream', 'content-encoding': 'gzip' }))
      gzip.write('data: {"choices":[{"delta":{"content":"first"}}]}\n\n', () => gzip.flush())
      response.on('close', hungUp.open)
    })
    const { out, spent, held } = await inLeaf(async ({ fetch }) => {
      const caller = new AbortController()
      const response = await post(fetch, url, { ...CALL, stream: true }, { ...way, signal: caller.signal })
      const reader = response.body.getReader()
      const first = String(Buffer.from((await reader.read()).value))
      caller.abort()
      const ending = await reader.read().catch((error) => error.name)
      await hungUp.opened
      return [first, ending]
    })
    expect([out, spent.tokens]).toEqual([[expect.stringContaining('first'), 'AbortError'], held[0].tokens])
  })

  test.each([
    ['hangs up before it replies', (response) => response.destroy(), 'fetch failed'],
    ['hangs up in its reply', (response) => response.write('{', () => response.destroy()), 'terminated'],
    ['sends broken gzip', (response) => response.setHeader('content-encoding', 'gzip').end(REPLY), 'terminated'],
  ])("a provider that %s gives fetch's own error, and costs the hold", async (_, answer, message) => {
    const url = await serve(answer)
    const { out, spent, held } = await inLeaf(({ fetch }) =>
      post(fetch, url, CALL, way)
        .then((response) => response.text())
        .catch((error) => [error.name, error.message, error.cause !== undefined]),
    )
    expect([out, spent.tokens]).toEqual([['TypeError', message, true], held[0].tokens])
  })
})

test("a fetch that has taken the place of Node's sees the call", async () => {
  const url = await serve((response) => response.writeHead(500).end())
  const mock = vi.spyOn(globalThis, 'fetch').mockResolvedValue(new Response(REPLY, { headers: JSON_TYPE }))
  onTestFinished(() => mock.mockRestore())
  const { out, spent } = await inLeaf(async ({ fetch }) => (await post(fetch, url, CALL)).text())
  expect([out, spent.tokens]).toEqual([REPLY, 12])
})

test("the process's own dispatcher, such as a proxy's, carries the call, with an hour's patience", async () => {
  const url = await serve((response) => response.writeHead(200, JSON_TYPE).end(REPLY))
  await (await fetch(url)).text()
  const dispatch = vi.spyOn(globalThis[Symbol.for('undici.globalDispatcher.1')], 'dispatch')
  onTestFinished(() => dispatch.mockRestore())
  await inLeaf(async ({ fetch }) => (await post(fetch, url, CALL)).text())
  expect(dispatch.mock.calls).toMatchObject([[{ body: JSON.stringify(CALL), bodyTimeout: 3_600_000 }, {}]])
})
