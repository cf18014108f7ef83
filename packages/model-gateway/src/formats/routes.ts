import { CODE_HEADER } from '@coppice/supervisor'
import { messages } from './anthropic.js'
import { chat, embeddings, responses } from './openai.js'
import type { ProviderFormat } from './provider-format.js'

/** By the end of the path, so any base URL will do. OpenAI's threads have messages too, which are something else. */
const PROVIDER_FORMATS: [RegExp, ProviderFormat][] = [
  [/\/chat\/completions\/?$/, chat],
  [/\/responses\/?$/, responses],
  [/(?<!\/threads\/[^/]+)\/messages\/?$/, messages],
  [/\/embeddings\/?$/, embeddings],
]

export const COUNTS_TOKENS = /\/(messages\/count_tokens|responses\/input_tokens)\/?$/

/** How a request is paid for: by the API that it is a call of; not at all; or in a way that we do not know. */
export function classify(method: string, url: URL): ProviderFormat | 'free' | 'unknown' {
  if (['GET', 'HEAD', 'OPTIONS', 'DELETE'].includes(method) || COUNTS_TOKENS.test(url.pathname)) return 'free'
  return (method === 'POST' && PROVIDER_FORMATS.find(([path]) => path.test(url.pathname))?.[1]) || 'unknown'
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
  request: { url: string; headers: Headers },
  status: number,
  code: string,
  message: string,
): Response {
  const isAnthropic = request.headers.has('anthropic-version') || classify('POST', new URL(request.url)) === messages
  const headers = { [CODE_HEADER]: code, 'x-should-retry': String(status >= 500) }
  return Response.json(errorBody(isAnthropic, status, code, message), { status, headers })
}
