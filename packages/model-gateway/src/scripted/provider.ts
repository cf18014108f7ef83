import { once } from 'node:events'
import { createServer, type IncomingHttpHeaders, type IncomingMessage, type ServerResponse } from 'node:http'
import type { AddressInfo } from 'node:net'
import { text as readText } from 'node:stream/consumers'
import { messageOf } from '@coppice/actor-core'
import { closeServer } from '../close-server.js'
import { type Body, objectOf, parseJson } from '../formats/provider-format.js'
import { errorBody } from '../formats/routes.js'
import { FORMATS, type ScriptedApi, type ScriptedTurn, type ScriptedUsage, type ToolCall } from './formats.js'

/** One call that a scripted provider has had. */
export interface ScriptedRequest {
  api: ScriptedApi
  headers: IncomingHttpHeaders
  body: Body
  /** What the provider charged for it. Left out if it was refused. */
  bill?: ScriptedUsage
}

/** The text of a reply; or a reply with more to it; or a refusal. */
export type ScriptedReply =
  | string
  | {
      text: string
      /** After the text, it calls this tool. */
      toolCall?: ToolCall
      /** In place of the provider's own count of the input. */
      usage?: Partial<Omit<ScriptedUsage, 'output'>>
      /** After the first word, wait for this. */
      pause?: Promise<unknown>
      /** End before the usage is sent, having billed in full: by cutting the socket, cleanly, or with an error event. */
      cut?: 'socket' | 'clean' | 'error'
      /** What that error event says. */
      message?: string
    }
  | { status: number; message?: string; code?: string; headers?: Record<string, string> }

/** A running scripted provider, and the requests that it has had. */
export interface ScriptedProvider {
  /** The base URL for Anthropic's SDK. Add `/v1` for OpenAI's. */
  readonly url: string
  readonly requests: readonly ScriptedRequest[]
  close(): Promise<void>
}

const PATHS: Record<string, ScriptedApi> = {
  '/v1/chat/completions': 'chat',
  '/v1/responses': 'responses',
  '/v1/messages': 'messages',
}

const capOf = (body: Body) =>
  (body.max_completion_tokens ?? body.max_tokens ?? body.max_output_tokens ?? undefined) as number | undefined

/** The rules that a metered request could break. */
function objectionTo(api: ScriptedApi, body: Body): string | undefined {
  const cap = capOf(body)
  if (cap === undefined) return api === 'messages' ? 'max_tokens: Field required' : undefined
  if (!Number.isInteger(cap) || cap < { responses: 16, chat: 1, messages: 0 }[api])
    return `The output limit ${cap} is not valid.`
  const thinking = objectOf(body.thinking).budget_tokens as number | undefined
  return thinking !== undefined && (thinking < 1024 || thinking >= cap)
    ? 'budget_tokens must be at least 1024, and less than max_tokens.'
    : undefined
}

function toTurn(id: string, body: Body, reply: Extract<ScriptedReply, { text: string }>): ScriptedTurn {
  const all = reply.text.match(/\s*\S+\s*/g) ?? []
  const words = all.slice(0, capOf(body))
  const callTokens = reply.toolCall ? Math.ceil(JSON.stringify(reply.toolCall).length / 4) : 0
  const truncated = all.length + callTokens > (capOf(body) ?? Number.POSITIVE_INFINITY)
  const input = Math.ceil(
    Buffer.byteLength(
      JSON.stringify([body.system, body.instructions, body.messages, body.input, body.tools].filter(Boolean)),
    ) / 4,
  )
  return {
    id,
    request: body,
    words,
    truncated,
    toolCall: truncated ? undefined : reply.toolCall,
    bill: {
      input,
      cacheRead: 0,
      cacheWrite: 0,
      ...reply.usage,
      output: truncated ? (capOf(body) as number) : words.length + callTokens,
    },
  }
}

async function play(
  out: ServerResponse,
  api: ScriptedApi,
  turn: ScriptedTurn,
  { pause, cut, message = 'Overloaded' }: Extract<ScriptedReply, { text: string }>,
): Promise<void> {
  const format = FORMATS[api]
  const hangUp = () => out.write('', () => out.destroy())
  if (!turn.request.stream) {
    const json = JSON.stringify(format.whole(turn))
    out.writeHead(200, { 'content-type': 'application/json' }).write(json.slice(0, 20))
    await pause
    return void (cut === 'socket' ? hangUp() : out.end(cut ? '' : json.slice(20)))
  }

  const send = (event: Body | '[DONE]') =>
    out.write(
      typeof event === 'string'
        ? `data: ${event}\n\n`
        : `${event.type ? `event: ${event.type}\n` : ''}data: ${JSON.stringify(event)}\n\n`,
    )
  const { opening, word, closing } = format.stream(turn)
  out.writeHead(200, { 'content-type': 'text/event-stream' })
  for (const event of [...opening, ...turn.words.slice(0, 1).map(word)]) send(event)
  await pause
  for (const event of turn.words.slice(1).map(word)) send(event)
  if (cut === 'socket') return void hangUp()
  for (const event of cut === 'error' ? [format.streamError(message)] : cut ? [] : closing) send(event)
  out.end()
}

/**
 * A model provider on loopback that says what `script` tells it to, in the real formats of Chat Completions, Responses
 * and Messages. It keeps to a request's output cap, and bills a token for each word, and for each four bytes of input
 * or of a tool call.
 *
 * @example
 * const provider = await startScriptedProvider(({ body }) => `You asked ${body.model}.`)
 */
export async function startScriptedProvider(
  script: (request: ScriptedRequest) => ScriptedReply | Promise<ScriptedReply>,
): Promise<ScriptedProvider> {
  const requests: ScriptedRequest[] = []

  async function serve(incoming: IncomingMessage, out: ServerResponse): Promise<void> {
    const api = PATHS[incoming.url?.split('?')[0] ?? '']
    const refuse = ({
      status,
      message = 'Refused by the script.',
      code = 'scripted',
      headers,
    }: Extract<ScriptedReply, { status: number }>) =>
      void out
        .writeHead(status, { 'content-type': 'application/json', ...headers })
        .end(JSON.stringify(errorBody(api === 'messages', status, code, message)))
    try {
      const body = parseJson(await readText(incoming))
      if (!api || !body) return refuse({ status: api ? 400 : 404, message: 'This is not a model call.' })
      const request: ScriptedRequest = { api, headers: incoming.headers, body }
      const id = String(requests.push(request))
      const objection = objectionTo(api, body)
      const said = objection ? { status: 400, message: objection } : await script(request)
      const reply = typeof said === 'string' ? { text: said } : said
      if ('status' in reply) return refuse(reply)
      const turn = toTurn(id, body, reply)
      request.bill = turn.bill
      await play(out, api, turn, reply)
    } catch (error) {
      if (out.headersSent) out.destroy()
      else refuse({ status: 400, message: `The script failed: ${messageOf(error)}` })
    }
  }

  const server = createServer({ noDelay: true }, serve).listen(0, '127.0.0.1')
  await once(server, 'listening')
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    requests,
    close: () => closeServer(server),
  }
}
