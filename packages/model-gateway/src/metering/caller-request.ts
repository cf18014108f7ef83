/** What a caller has asked to be sent. It stands in for a `Request`, whose streams and signal are slow to make. */
export interface CallerRequest {
  method: string
  url: URL
  headers: Headers
  /** A function if it has yet to be read. */
  body: string | Buffer | undefined | (() => Promise<Buffer>)
  signal?: AbortSignal | null
  /** What the fields above leave out, such as undici's `dispatcher`. */
  init?: RequestInit
  /** Kept alive, since its signal follows the caller's only until it is collected. */
  original?: Request
}

const PLAIN_OPTIONS = new Set(['method', 'headers', 'body', 'signal'])

/** Whether `init` sets nothing that a `CallerRequest` has no field for. */
export const isPlain = (init: RequestInit = {}) =>
  Object.entries(init).every(([option, value]) => value === undefined || PLAIN_OPTIONS.has(option))

/** How SDKs call a model: a POST of text. `Request` would find no fault with what this accepts. */
function asPlainPost(input: string | URL | Request, init: RequestInit): CallerRequest | undefined {
  const { method = '', body, signal } = init
  if (!(typeof input === 'string' || input instanceof URL) || !URL.canParse(String(input))) return undefined
  if (!/^post$/i.test(method) || typeof body !== 'string' || !isPlain(init)) return undefined
  const url = new URL(input)
  if (url.username || url.password || !(signal == null || signal instanceof AbortSignal)) return undefined
  const headers = new Headers(init.headers)
  if (!headers.has('content-type')) headers.set('content-type', 'text/plain;charset=UTF-8')
  return { method: 'POST', url, headers, body: body.toWellFormed(), signal }
}

/** Takes the arguments of `fetch`, and throws where it would. */
export function toCallerRequest(input: string | URL | Request, init: RequestInit | undefined): CallerRequest {
  const plain = init && asPlainPost(input, init)
  if (plain) return plain
  const request = new Request(input, init)
  const body = request.body ? async () => Buffer.from(await request.arrayBuffer()) : undefined
  const { method, url, headers } = request
  return { method, url: new URL(url), headers, body, signal: init?.signal ?? request.signal, init, original: request }
}
