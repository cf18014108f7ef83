import { type Body, type ProviderFormat, parseJson, textOf } from '../formats/provider-format.js'
import type { Route } from '../formats/routes.js'
import { hashOf, type Part, type PartHasher } from './request-parts.js'
import { accountKeyOf } from './secrets.js'

/** They add nothing to the input, and may differ from one call of a loop to the next. */
const NOT_INPUT =
  /^(stream|stream_options|max_(output_|completion_)?tokens|maxOutputTokens|metadata|user|prompt_cache_key|safety_identifier)$/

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

export function toModelRequest(
  { format, seller, model: inPath }: Route,
  url: URL,
  headers: Headers,
  text: string,
  body: Body,
  hasher: PartHasher,
): ModelRequest {
  // In a path it is the name that counts, bar an Azure deployment's, which is anything that its owner likes.
  const model = (seller ? inPath : (textOf(body.model) ?? inPath)) ?? headers.get('ai-language-model-id') ?? ''
  const conversation = body[format.conversation]
  const messages = Array.isArray(conversation) ? conversation : []
  const settings = Object.entries(body).filter(([field, value]) => value !== messages && !NOT_INPUT.test(field))
  const named = [
    ...settings,
    ...messages.map((message, index) => [`${format.conversation}[${index}]`, message] as const),
  ]
  const parts = hasher.partsOf(hashOf(url.origin, url.pathname, model), named)
  const isSigned = /^AWS4-/.test(headers.get('authorization') ?? '')
  const account = hashOf(url.origin, accountKeyOf(url, headers))
  const isOpenEnded = format.isOpenEnded(body)
  return { format, url, text, body, model, seller, account, isSigned, isOpenEnded, parts, settings: settings.length }
}
