import { objectOf, parseJson } from '../formats/provider-format.js'
import type { CallerRequest } from './caller-request.js'
import { learn, lessonsOf } from './lessons.js'
import type { ModelRequest } from './model-request.js'
import { relayedHeaders } from './relay.js'
import { keysIn, redact } from './secrets.js'

/** Node's fetch gives up after five silent minutes, and a model may think for longer than that. */
const SILENCE_MS = 3_600_000
const COUNT_WITHIN_MS = 15_000

interface Dispatcher {
  dispatch(options: object, handler: unknown): boolean
}

const GLOBAL_DISPATCHER = Symbol.for(
  `undici.globalDispatcher.${Number.parseInt(process.versions.undici ?? '', 10) >= 8 ? 2 : 1}`,
)

/** The process's own dispatcher, which may be a proxy's, with longer time limits. */
function patientDispatcher(): Dispatcher | undefined {
  const usual = (globalThis as Record<symbol, Dispatcher | undefined>)[GLOBAL_DISPATCHER]
  const limits = { headersTimeout: SILENCE_MS, bodyTimeout: SILENCE_MS }
  return (
    usual &&
    Object.create(usual, {
      dispatch: { value: (options: object, handler: unknown) => usual.dispatch({ ...options, ...limits }, handler) },
    })
  )
}

/** The way from one of the caller's requests to its provider. */
export class Upstream {
  readonly signal: AbortSignal
  readonly keys: string[]
  readonly #request: CallerRequest
  readonly #cleanUps: (() => void)[] = []

  constructor(request: CallerRequest, lifetime: AbortSignal) {
    this.#request = request
    this.keys = keysIn(request.headers, request.url)
    // Not `AbortSignal.any`: Node holds that weakly, and may collect it in mid-call.
    const controller = new AbortController()
    for (const signal of request.signal ? [lifetime, request.signal] : [lifetime]) {
      const follow = () => controller.abort(signal.reason)
      if (signal.aborted) follow()
      signal.addEventListener('abort', follow)
      this.#cleanUps.push(() => signal.removeEventListener('abort', follow))
    }
    this.signal = controller.signal
  }

  /** A leaf may make thousands of calls, and must not keep each one's request. */
  letGo(): void {
    for (const cleanUp of this.#cleanUps) cleanUp()
  }

  /** An error's body is read at once, and has no key in it. */
  async send(body: string | Buffer | undefined, onStatus?: (status: number) => void): Promise<Response> {
    const response = await this.#fetch(this.#request.url, body, this.signal)
    onStatus?.(response.status)
    if (response.ok) return response
    const text = redact(await response.text(), this.keys)
    const { status, statusText } = response
    return new Response(text || null, { status, statusText, headers: relayedHeaders(response) })
  }

  /** The provider's own count of a request's input, which is free; nothing if it gives none. */
  async count(request: ModelRequest): Promise<number | undefined> {
    const counting = request.format.counting?.(request.body, request.url)
    if (!counting) return undefined
    const count = await this.#fetch(counting.url, JSON.stringify(counting.body), AbortSignal.timeout(COUNT_WITHIN_MS))
      .then(async (response) => {
        if ([401, 403, 404, 405, 501].includes(response.status)) learn(request, { cannotCount: true })
        return objectOf(parseJson(await response.text()))[counting.field]
      })
      .catch(() => undefined)
    return Number.isSafeInteger(count) && (count as number) > 0 ? (count as number) : undefined
  }

  #fetch(url: URL, body: string | Buffer | undefined, signal: AbortSignal): Promise<Response> {
    const headers = new Headers(this.#request.headers)
    headers.delete('content-length')
    // A redirect would take the key to wherever it points.
    const init = {
      dispatcher: patientDispatcher(),
      ...this.#request.init,
      method: this.#request.method,
      headers,
      body,
      signal,
      redirect: 'manual',
    }
    return fetch(url.href, init as RequestInit)
  }
}

export const canCount = (request: ModelRequest) =>
  !request.isSigned &&
  !lessonsOf(request).cannotCount &&
  request.format.counting?.(request.body, request.url) !== undefined
