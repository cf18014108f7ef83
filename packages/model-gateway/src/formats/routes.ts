import { unescape as decodePercent } from 'node:querystring'
import { CODE_HEADER } from '@coppice/supervisor'
import { aiSdk } from './ai-sdk.js'
import { messages } from './anthropic.js'
import { converse } from './bedrock.js'
import { gemini } from './gemini.js'
import { chat, embeddings, responses } from './openai.js'
import { type ProviderFormat, parseJson } from './provider-format.js'

/** The API that a request is a call of, and what its address says beyond that. */
export interface Route {
  format: ProviderFormat
  /** For an API whose requests do not name their model. */
  model?: string
  /** Whose price list applies. */
  seller?: string
}

/** By the end of the path, so any base URL will do. OpenAI's threads have messages too, which are something else. */
const ROUTES: [path: RegExp, format: ProviderFormat, seller?: string][] = [
  [/(?:\/deployments\/([^/]+))?\/chat\/completions\/?$/, chat],
  [/\/responses\/?$/, responses],
  [/(?<!\/threads\/[^/]+)\/messages\/?$/, messages],
  [/(?:\/deployments\/([^/]+))?\/embeddings\/?$/, embeddings],
  [/\/([^/:]+):(?:generate|streamGenerate)Content$/, gemini, 'google'],
  [/\/([^/:]+):(?:embedContent|batchEmbedContents)$/, embeddings, 'google'],
  [/\/publishers\/anthropic\/models\/(?!count-tokens)([^/:]+):(?:raw|streamRaw)Predict$/, messages, 'google'],
  [/\/model\/(.+)\/converse(?:-stream)?$/, converse, 'aws'],
  [/\/model\/(.*anthropic\..+)\/invoke(?:-with-response-stream)?$/, messages, 'aws'],
  [/\/ai\/language-model$/, aiSdk],
]

export const COUNTS_TOKENS =
  /(\/messages\/count_tokens|\/responses\/input_tokens|\/count-tokens(:rawPredict)?|:countTokens)\/?$/
/** They store, check or stop something, and call no model that is paid for. */
const FREE =
  /\/((responses|batches|uploads)\/[^/]+[/:]cancel|moderations|uploads(\/[^/]+\/(parts|complete))?|(?<!vector_stores\/[^/]+\/)files)\/?$/

/** OpenAI's only store messages. Mistral's, at the same paths, run a model. */
const onlyStores = (pathname: string, body: string | Buffer | undefined) =>
  /\/conversations(\/[^/]+(\/items)?)?\/?$/.test(pathname) &&
  Object.keys(parseJson(String(body ?? '{}')) ?? { unknown: true }).every(
    (field) => field === 'items' || field === 'metadata',
  )

/** How a request is paid for: by the API that it is a call of; not at all; or in a way that we do not know. */
export function classify(method: string, { pathname }: URL, body?: string | Buffer): Route | 'free' | 'unknown' {
  if (
    ['GET', 'HEAD', 'OPTIONS', 'DELETE'].includes(method) ||
    COUNTS_TOKENS.test(pathname) ||
    FREE.test(pathname) ||
    onlyStores(pathname, body)
  )
    return 'free'
  for (const [path, format, seller] of method === 'POST' ? ROUTES : []) {
    const match = pathname.match(path)
    if (match) return { format, seller, model: match[1] && decodePercent(match[1]) }
  }
  return 'unknown'
}

const ERROR_TYPES: Record<number, { openai: string; anthropic: string }> = {
  401: { openai: 'invalid_request_error', anthropic: 'authentication_error' },
  402: { openai: 'insufficient_quota', anthropic: 'billing_error' },
  404: { openai: 'invalid_request_error', anthropic: 'not_found_error' },
  413: { openai: 'invalid_request_error', anthropic: 'request_too_large' },
  502: { openai: 'server_error', anthropic: 'api_error' },
}

export function errorBody(isAnthropic: boolean, status: number, code: string, message: string): object {
  const { openai, anthropic } = ERROR_TYPES[status] ?? {
    openai: 'invalid_request_error',
    anthropic: 'invalid_request_error',
  }
  return isAnthropic
    ? { type: 'error', error: { type: anthropic, message } }
    : { error: { message, type: openai, param: null, code } }
}

/** A refusal of our own, in the shape that the caller's provider would give it. */
export function refusal(
  request: { url: URL; headers: Headers },
  status: number,
  code: string,
  message: string,
): Response {
  const isAnthropic =
    request.headers.has('anthropic-version') || Object(classify('POST', request.url)).format === messages
  const headers = { [CODE_HEADER]: code, 'x-should-retry': String(status >= 500) }
  return Response.json(errorBody(isAnthropic, status, code, message), { status, headers })
}
