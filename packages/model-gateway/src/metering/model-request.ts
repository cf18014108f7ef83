import crypto from 'node:crypto'
import { type Body, type ProviderFormat, parseJson, textOf } from '../formats/provider-format.js'
import type { Route } from '../formats/routes.js'
import { accountKeyOf } from './secrets.js'

/** They add nothing to the input, and may differ from one call of a loop to the next. */
const NOT_INPUT =
  /^(stream|stream_options|max_(output_|completion_)?tokens|maxOutputTokens|metadata|user|prompt_cache_key|safety_identifier)$/

/** `crypto.hash` takes half the time, but Node has it only from 20.12. */
const sha256 = (text: string) =>
  crypto.hash?.('sha256', text, 'base64url') ?? crypto.createHash('sha256').update(text).digest('base64url')

export const hashOf = (...texts: string[]) => sha256(texts.join('\n')).slice(0, 22)

/** One setting of a request, or one message of its conversation. */
export interface Part {
  /** As a person would find it: `tools`, or `messages[3]`. */
  path: string
  value: unknown
  bytes: number
  /** Of this part and all before it. Two requests with the same hash here begin alike. */
  hash: string
}

/** A call of a model, as its caller wrote it. */
export interface ModelRequest {
  format: ProviderFormat
  url: URL
  text: string
  body: Body
  model: string
  seller?: string
  /** A hash of the provider and the key. */
  account: string
  /** Its body cannot be changed. */
  isSigned: boolean
  /** The provider may add input that it does not show. */
  isOpenEnded: boolean
  /** The settings that are input, and then the messages. */
  parts: Part[]
  /** Where the messages start. */
  settings: number
}

/** The request without the changes that a sending has made to its body. */
export const asWritten = (request: ModelRequest): ModelRequest => ({
  ...request,
  body: parseJson(request.text) as Body,
})

/** Clients move this mark to the latest message in each call. */
const withoutCacheMarks = (json: string) =>
  json.includes('"cache_control"') ? json.replace(/,?"cache_control":\{[^{}]*\}/g, '') : json

export function toModelRequest(
  { format, seller, model: inPath }: Route,
  url: URL,
  headers: Headers,
  text: string,
  body: Body,
): ModelRequest {
  // In a path it is the name that counts, bar an Azure deployment's, which is anything that its owner likes.
  const model = (seller ? inPath : (textOf(body.model) ?? inPath)) ?? headers.get('ai-language-model-id') ?? ''
  const conversation = body[format.conversation]
  const messages = Array.isArray(conversation) ? conversation : []
  const settings = Object.entries(body).filter(([field, value]) => value !== messages && !NOT_INPUT.test(field))
  let hash = hashOf(url.origin, url.pathname, model)
  const named = [
    ...settings,
    ...messages.map((message, index) => [`${format.conversation}[${index}]`, message] as const),
  ]
  const parts = named.map(([path, value]) => {
    const json = JSON.stringify(value)
    hash = hashOf(hash, path, withoutCacheMarks(json))
    return { path, value, hash, bytes: Buffer.byteLength(json) + path.length }
  })
  const isSigned = /^AWS4-/.test(headers.get('authorization') ?? '')
  const account = hashOf(url.origin, accountKeyOf(url, headers))
  const isOpenEnded = format.isOpenEnded(body)
  return { format, url, text, body, model, seller, account, isSigned, isOpenEnded, parts, settings: settings.length }
}
