import { hasCode, InputError, messageOf } from '@coppice/actor-core'
import type { Hold, StepContext, Usage } from '@coppice/supervisor'
import { type Body, objectOf, type ProviderFormat, parseJson, type Tokens } from '../formats/provider-format.js'
import { classify, refusal } from '../formats/routes.js'
import { estimateCost, type MeterOptions } from './cost-estimate.js'
import { checkPrices } from './prices.js'
import { failureOf, type ProviderFailure } from './provider-failure.js'
import { relay, relayedHeaders } from './relay.js'
import { keysIn, redact } from './secrets.js'

/** On a reply whose output cap was lowered to fit the budget: the cap that was sent. */
export const LOWERED_HEADER = 'x-coppice-output-cap'

const NOTHING: Usage = { tokens: 0, usd: 0 }
/** A proxy gave up waiting. The provider behind it may well have gone on, and billed. */
const TIMED_OUT = [504, 524]
/** The codes of errors that come before a request is written: from the network, and from a TLS handshake. */
const NEVER_CONNECTED =
  /^(ECONNREFUSED|ENOTFOUND|EAI_AGAIN|E(NET|HOST)UNREACH|UND_ERR_CONNECT_TIMEOUT)$|CERT|SIGNATURE|HANDSHAKE|WRONG_VERSION/

/** The part of a leaf's or a step's `ctx` that pays for model calls. */
export type BudgetContext = Pick<StepContext, 'hold' | 'lifetime'>

/** A context that is also told how each model call ended at the provider. A call that the caller gave up is left out. */
export type WatchingBudgetContext = BudgetContext & { onCallEnd?(failure: ProviderFailure | undefined): void }

/** A charge that does not fit stops the leaf through its signal, so there is nobody else to tell. */
const settle = (hold: Hold, ...args: Parameters<Hold['settle']>) => void hold.settle(...args).catch(() => {})

async function withoutKeys(response: Response, request: Request): Promise<Response> {
  const text = redact(await response.text(), keysIn(request.headers))
  const { status, statusText } = response
  return new Response(text || null, { status, statusText, headers: relayedHeaders(response) })
}

/** One request, from its hold to its charge. */
class MeteredCall {
  readonly #budget: WatchingBudgetContext
  readonly #request: Request
  readonly #signal: AbortSignal
  /** What `Request` does not carry, such as undici's `dispatcher`. */
  readonly #init: RequestInit | undefined
  readonly #cleanUps: (() => void)[] = []

  constructor(budget: WatchingBudgetContext, request: Request, init: RequestInit | undefined) {
    this.#budget = budget
    this.#request = request
    this.#init = init
    // Not `AbortSignal.any`: Node holds that weakly, and may collect it in mid-call.
    const controller = new AbortController()
    for (const signal of [budget.lifetime, init?.signal ?? request.signal]) {
      const follow = () => controller.abort(signal.reason)
      if (signal.aborted) follow()
      signal.addEventListener('abort', follow)
      this.#cleanUps.push(() => signal.removeEventListener('abort', follow))
    }
    this.#signal = controller.signal
  }

  async make(options: MeterOptions): Promise<Response> {
    const response = await this.#route(options).catch((error) => {
      this.#letGo()
      throw error
    })
    // An error's body has been read already.
    if (!response.ok) this.#letGo()
    return response
  }

  /** A leaf may make thousands of calls, and must not keep each one's request. */
  #letGo(): void {
    for (const cleanUp of this.#cleanUps) cleanUp()
  }

  #ended(failure: ProviderFailure | undefined): void {
    if (!this.#signal.aborted) this.#budget.onCallEnd?.(failure)
  }

  async #route(options: MeterOptions): Promise<Response> {
    const { method, url: href } = this.#request
    const url = new URL(href)
    const route = classify(method, url)
    const bytes = this.#request.body ? Buffer.from(await this.#request.arrayBuffer()) : undefined
    if (route === 'free') return this.#send(bytes)
    const text = route === 'unknown' ? '' : String(bytes ?? '')
    const body = parseJson(text)
    return route !== 'unknown' && body ? this.#metered(route, url, body, text, options) : this.#unmetered(url, bytes)
  }

  async #metered(format: ProviderFormat, url: URL, body: Body, text: string, options: MeterOptions): Promise<Response> {
    const { model, most, least, unpriced, fitTo, costOf } = estimateCost(format, url, body, text, options)
    const problem = `${unpriced}, and this run has a limit in dollars. Give its price in the "prices" option.`
    const hold = await this.#hold(most, { model, atLeast: least, unknown: unpriced ? ['usd'] : undefined }, [
      'UNPRICED_MODEL',
      problem,
    ])
    if (hold instanceof Response) return hold

    const { changed, loweredTo } = fitTo(hold.amount)
    const isOurs = format.askForUsage?.(body)
    const response = await this.#sendUnder(hold, changed || isOurs ? JSON.stringify(body) : text).catch((error) => {
      this.#ended({ kind: 'outage', message: `The provider cannot be reached: ${messageOf(error.cause ?? error)}` })
      throw error
    })
    if (!response.ok) {
      this.#ended(failureOf(response.status, await response.clone().text()))
      return response
    }

    let hasEnded = false
    const report = (used?: Tokens) => {
      settle(hold, used && costOf(used), { cachedTokens: used?.cacheRead })
      if (!hasEnded) this.#ended(used ? undefined : { kind: 'incomplete', message: "The provider's reply broke off." })
      hasEnded = true
      if (!used) this.#letGo()
    }
    const headers = relayedHeaders(response)
    if (loweredTo !== undefined) headers.set(LOWERED_HEADER, String(loweredTo))
    const type = headers.get('content-type') ?? ''
    const isStream = type.includes('event-stream') || (body.stream === true && !type.includes('json'))
    if (!response.body) report()
    const { status, statusText } = response
    return new Response(
      response.body && relay(response.body, { format, isStream, isOurs, keys: keysIn(this.#request.headers) }, report),
      {
        status,
        statusText,
        headers,
      },
    )
  }

  async #unmetered(url: URL, bytes: Buffer | undefined): Promise<Response> {
    const problem = `Coppice cannot tell what this request to ${url.pathname} costs, and this run has a limit. Send it with plain fetch, under a hold of your own.`
    const hold = await this.#hold({}, { model: url.pathname, unknown: ['tokens', 'usd'] }, ['UNKNOWN_COST', problem])
    if (hold instanceof Response) return hold
    return this.#sendUnder(hold, bytes).finally(() => settle(hold))
  }

  async #hold(
    most: Usage,
    options: Parameters<BudgetContext['hold']>[1],
    ifUnknown: [code: string, message: string],
  ): Promise<Hold | Response> {
    try {
      return await this.#budget.hold(most, { ...options, signal: this.#signal })
    } catch (error) {
      if (hasCode(error, 'UNKNOWN_COST')) return refusal(this.#request, 402, ...ifUnknown)
      if (hasCode(error, 'BUDGET_EXHAUSTED')) return refusal(this.#request, 402, 'BUDGET_EXHAUSTED', messageOf(error))
      throw error
    }
  }

  /** Settles the hold, unless the provider has taken the call on. */
  async #sendUnder(hold: Hold, body: string | Buffer | undefined): Promise<Response> {
    const neverSent = this.#signal.aborted
    let status = 0
    try {
      return await this.#send(body, (seen) => {
        status = seen
        if (status >= 300) settle(hold, TIMED_OUT.includes(status) ? undefined : NOTHING)
      })
    } catch (error) {
      const refused = neverSent || NEVER_CONNECTED.test(String(objectOf(objectOf(error).cause).code))
      if (status === 0) settle(hold, refused ? NOTHING : undefined)
      throw error
    }
  }

  async #send(body: string | Buffer | undefined, onStatus?: (status: number) => void): Promise<Response> {
    const { url, method } = this.#request
    const headers = new Headers(this.#request.headers)
    headers.delete('content-length')
    // A redirect would take the key to wherever it points.
    const response = await fetch(url, {
      ...this.#init,
      method,
      headers,
      body,
      signal: this.#signal,
      redirect: 'manual',
    })
    onStatus?.(response.status)
    return response.ok ? response : withoutKeys(response, this.#request)
  }
}

/**
 * A `fetch` for any model SDK, which pays for each call through `ctx.hold` before it is sent.
 *
 * @example
 * const openai = new OpenAI({ fetch: meteredFetch(ctx) })
 */
export function meteredFetch(ctx: BudgetContext, options: MeterOptions = {}): typeof fetch {
  if (typeof ctx?.hold !== 'function')
    throw new InputError('INVALID_OPTION', "meteredFetch needs a leaf's or a step's ctx.")
  const { defaultOutputTokens } = options
  if (defaultOutputTokens !== undefined && !(Number.isSafeInteger(defaultOutputTokens) && defaultOutputTokens > 0)) {
    throw new InputError('INVALID_OPTION', `defaultOutputTokens is ${defaultOutputTokens}; give a whole number from 1.`)
  }
  const checked = { defaultOutputTokens, prices: checkPrices(options.prices) }
  return async (input, init) => new MeteredCall(ctx, new Request(input, init), init).make(checked)
}
