import { hasCode, messageOf } from '@coppice/actor-core'
import { type CallHold, type CallHoldOptions, formatUsage, type Hold, type Usage } from '@coppice/supervisor'
import { type Body, objectOf, parseJson, type Report } from '../formats/provider-format.js'
import { classify, refusal } from '../formats/routes.js'
import { learnFromRetreat, type Retreat, retreatAfter } from './added-settings.js'
import type { CallerRequest } from './caller-request.js'
import { CostEstimate } from './cost-estimate.js'
import { rememberSizes } from './input-bound.js'
import { lessonsOf } from './lessons.js'
import { Meter, type WatchingBudgetContext } from './meter.js'
import type { MeterOptions } from './meter-options.js'
import { asWritten, type ModelRequest, toModelRequest } from './model-request.js'
import { loadPriceList } from './price-list.js'
import { failureOf, isOverload, type ProviderFailure, waitAskedBy } from './provider-failure.js'
import type { Cut } from './recorded-calls.js'
import { type RelayOptions, relay, relayedHeaders } from './relay.js'
import { canCount, Upstream } from './upstream.js'

/** On a reply whose output cap was lowered to fit the budget: the cap that was sent. */
export const LOWERED_HEADER = 'x-coppice-output-cap'

const NOTHING: Usage = { tokens: 0, usd: 0 }
/** A proxy gave up waiting. The provider behind it may well have gone on, and billed. */
const TIMED_OUT = [504, 524]
/** The codes of errors that come before a request is written: from the network, and from a TLS handshake. */
const NEVER_CONNECTED =
  /^(ECONNREFUSED|ENOTFOUND|EAI_AGAIN|E(NET|HOST)UNREACH|UND_ERR_CONNECT_TIMEOUT)$|CERT|SIGNATURE|HANDSHAKE|WRONG_VERSION/
/** A smaller rough bound is not worth a request to count the input. */
const WORTH_COUNTING = 2_048
/** A provider that asks for a longer wait has run out of quota, and is not just busy. */
const MAX_PAUSE_MS = 60_000

/** A charge that does not fit stops the leaf through its signal, so there is nobody else to tell. */
const settle = (hold: Hold, ...args: Parameters<Hold['settle']>) => void hold.settle(...args).catch(() => {})

/** One sending of a request, under one hold. */
interface Sending {
  request: ModelRequest
  estimate: CostEstimate
  hold: CallHold
  /** The output cap that it has, if it has one. */
  cap?: number
  isLowered: boolean
  isOurs?: (event: Body) => boolean
}

function framingOf(type: string, body: Body): RelayOptions['framing'] {
  if (type.includes('amazon.eventstream')) return 'frames'
  return type.includes('event-stream') || (body.stream === true && !type.includes('json')) ? 'events' : 'whole'
}

/** One call of the caller's `fetch`, from its hold to its charge. */
export class MeteredCall {
  readonly #budget: WatchingBudgetContext
  readonly #options: MeterOptions
  readonly #meter: Meter
  readonly #request: CallerRequest
  readonly #upstream: Upstream

  constructor(budget: WatchingBudgetContext, options: MeterOptions, request: CallerRequest) {
    this.#budget = budget
    this.#options = options
    this.#meter = Meter.of(budget)
    this.#request = request
    this.#upstream = new Upstream(request, budget.lifetime)
  }

  async make(): Promise<Response> {
    this.#meter.callsUnderWay++
    try {
      const response = await this.#route()
      // An error's body has been read already.
      if (!response.ok) this.#upstream.letGo()
      return response
    } catch (error) {
      this.#upstream.letGo()
      throw error
    } finally {
      this.#meter.callsUnderWay--
    }
  }

  async #route(): Promise<Response> {
    const { method, url, headers, body: given } = this.#request
    // An SDK would take a throw for a broken connection, say just that, and try again.
    if (hasCode(this.#budget.lifetime.reason, 'ATTEMPT_ENDED')) {
      const problem =
        'This fetch belongs to a leaf or a step that has ended. Make a client with meteredFetch(ctx) in each one, and await its calls.'
      return refusal(this.#request, 400, 'ATTEMPT_ENDED', problem)
    }
    const bytes = typeof given === 'function' ? await given() : given
    const route = classify(method, url, bytes)
    if (route === 'free') return this.#upstream.send(bytes)
    const text = route === 'unknown' ? '' : String(bytes ?? '')
    const body = parseJson(text)
    if (route === 'unknown' || !body) return this.#unmetered(url, bytes)

    const request = toModelRequest(route, url, headers, text, body, this.#meter.hasher)
    const recorded = this.#options.record === false ? undefined : await this.#meter.recorded?.replay(request)
    const { cutAt } = this.#meter
    this.#meter.cutAt = undefined
    if (!recorded) return this.#metered(request, cutAt)
    const { response, cut } = recorded
    this.#upstream.letGo()
    this.#meter.noteCall('answered')
    if (cut) response.headers.set(LOWERED_HEADER, String(cut.cap))
    if (cut) this.#noteCut(request, cut)
    return response
  }

  /** `beyond` is a cap that has proved too low. It changes the request's `body`, so each sending needs its own. */
  async #metered(request: ModelRequest, beyond?: number, retreat: Retreat = {}): Promise<Response> {
    await loadPriceList()
    await this.#meter.state?.pacer.awaitTurn(request.account, this.#upstream.signal)
    const estimate = new CostEstimate(
      request,
      this.#options,
      this.#meter.unknownTiers.get(request.model),
      retreat.mostOutput,
    )
    const hold = await this.#holdFor(request, estimate, beyond)
    if (hold instanceof Response) return hold
    if (estimate.isOutdated) {
      settle(hold, NOTHING)
      return this.#metered(asWritten(request), beyond, retreat)
    }
    this.#meter.noteCall('admitted')

    const isLimited = hold.room === undefined || Object.keys(hold.room).length > 0
    const cap = isLimited ? estimate.capFor({ usd: 0, ...hold.amount }) : estimate.wanted
    const isCapped = estimate.needsCap(cap, isLimited)
    if (isCapped) estimate.cap?.set(cap)
    const mayAsk = !request.isSigned && !(retreat.refusesStreamOptions || lessonsOf(request).refusesStreamOptions)
    const isOurs = mayAsk ? request.format.askForUsage?.(request.body) : undefined
    const sending = {
      request,
      estimate,
      hold,
      isOurs,
      cap: isLimited ? cap : undefined,
      isLowered: cap < estimate.wanted,
    }

    const response = await this.#sendUnder(
      hold,
      isCapped || isOurs ? JSON.stringify(request.body) : request.text,
    ).catch((error) => {
      // A caller that gives up before any answer has timed out, which is the provider's doing.
      if (!this.#budget.lifetime.aborted) this.#meter.noteCall('provider-failed')
      this.#ended({ kind: 'outage', message: `The provider cannot be reached: ${messageOf(error.cause ?? error)}` })
      throw error
    })
    if (response.ok) learnFromRetreat(request, retreat)
    if (response.ok) return this.#passOn(response, sending, beyond !== undefined)
    const said = await response.clone().text()
    const isOurCap = isCapped && estimate.cap?.asked === undefined && this.#options.defaultOutputTokens === undefined
    const further = retreatAfter(response.status, said, {
      streamOptions: isOurs !== undefined,
      cap: isOurCap ? Math.min(cap, retreat.mostOutput ?? cap) : undefined,
    })
    if (further) return this.#metered(asWritten(request), beyond, { ...retreat, ...further })
    await this.#noteFailure(request, response, said)
    return response
  }

  async #holdFor(
    request: ModelRequest,
    estimate: CostEstimate,
    beyond: number | undefined,
  ): Promise<CallHold | Response> {
    const problem = `${estimate.unpriced}, and this run has a limit in dollars. Give its price in the "prices" option.`
    const ask = (isRough?: boolean) => {
      const [most, options] = estimate.toHold(this.#meter.callsUnderWay, beyond)
      return this.#hold(most, { ...options, isRough }, ['UNPRICED_MODEL', problem])
    }
    try {
      return await ask((estimate.bound.rough > WORTH_COUNTING && canCount(request)) || undefined)
    } catch (error) {
      if (!hasCode(error, 'BOUND_TOO_ROUGH')) throw error
      const count = await this.#upstream.count(request)
      if (count !== undefined) estimate.useCount(count)
      return ask()
    }
  }

  async #noteFailure({ account }: ModelRequest, { status, headers }: Response, said: string): Promise<void> {
    const failure = failureOf(status, said)
    const pauseMs = waitAskedBy(headers) ?? (status === 429 ? 0 : undefined)
    if (failure?.kind === 'outage' && pauseMs !== undefined && pauseMs <= MAX_PAUSE_MS)
      await this.#meter.state?.pacer.pause(account, Math.max(0, pauseMs))
    this.#ended(failure)
  }

  async #passOn(response: Response, sending: Sending, hadAllRoom: boolean): Promise<Response> {
    const { request, isOurs, isLowered, cap = 0 } = sending
    const { status, statusText } = response
    const headers = relayedHeaders(response)
    if (isLowered) headers.set(LOWERED_HEADER, String(cap))
    const type = headers.get('content-type') ?? ''
    const framing = framingOf(type, request.body)
    /** Nothing of such a reply is passed on until it is known not to be cut off. */
    const mayAskAgain = isLowered && framing === 'whole' && !hadAllRoom
    let hasMoreRoom = false

    const relayed = relay(
      response.body ?? new Blob([]).stream(),
      { format: request.format, framing, isOurs, keys: this.#upstream.keys },
      (report, bytes) => {
        const isCut = isLowered && report.ended === 'capped'
        const cost = this.#charge(sending, report)
        hasMoreRoom = isCut && this.#hasMoreRoom(sending, cost)
        if (hasMoreRoom && mayAskAgain) return
        const cut = isCut ? { cap, hasMoreRoom } : undefined
        if (bytes && this.#options.record !== false) this.#meter.recorded?.record(request, type, bytes, report, cut)
        if (cut) this.#noteCut(request, cut)
        this.#ended(
          report.usage && report.error == null
            ? undefined
            : { kind: 'incomplete', message: "The provider's reply broke off." },
          bytes !== undefined,
        )
        this.#upstream.letGo()
      },
    )
    const body = mayAskAgain ? await new Response(relayed).arrayBuffer() : relayed
    const reply = new Response(response.body && body, { status, statusText, headers })
    if (!(mayAskAgain && hasMoreRoom)) return reply

    const again = await this.#metered(asWritten(request), cap)
    if (again.status !== 402) return again
    // Others have taken the room meanwhile. Half an answer, which is paid for, is better than none.
    this.#noteCut(request, { cap, hasMoreRoom: false })
    return reply
  }

  #charge({ request, estimate, hold, cap }: Sending, report: Report): Usage {
    const { usageSoFar, error, hasOutput } = report
    const wasTurnedAway = isOverload(error) && !hasOutput
    const used = report.usage ?? (wasTurnedAway ? { input: 0, ...usageSoFar, output: 0 } : undefined)
    if (!used) {
      settle(hold)
      return hold.amount
    }
    const { unknownTier, ...cost } =
      used.input > 0 ? estimate.costOf(used, report) : { ...NOTHING, unknownTier: undefined }
    // A tier with no price is charged its hold, unless even the listed price is more.
    if (unknownTier && (cost.usd ?? 0) <= (hold.amount.usd ?? 0)) cost.usd = undefined
    settle(hold, cost, { cachedTokens: used.cacheRead })
    if (unknownTier) this.#meter.unknownTiers.set(request.model, unknownTier)
    estimate.learnFrom(used, cost, cap)
    rememberSizes(request, report)
    return cost
  }

  /** Whether, after this reply's cost, the budget could pay for a clearly longer one. */
  #hasMoreRoom({ estimate, hold, cap = 0 }: Sending, cost: Usage): boolean {
    const left = Object.entries(hold.room ?? {}).map(([dimension, room]) => [
      dimension,
      room - (cost[dimension as keyof Usage] ?? 0),
    ])
    const most = left.length > 0 ? estimate.capFor(Object.fromEntries(left)) : 0
    return most > cap
  }

  #noteCut({ model }: ModelRequest, { cap, hasMoreRoom }: Cut): void {
    const why = hasMoreRoom
      ? 'its share of the budget. Set an output cap of your own, or a larger "share"'
      : 'all that the budget could pay for'
    if (hasMoreRoom) this.#meter.cutAt = cap
    else this.#meter.noteCall('refused')
    this.#meter.state?.warn({
      code: 'OUTPUT_TRUNCATED',
      message: `A reply of ${model} was cut off at ${formatUsage({ tokens: cap })}, which was ${why}.`,
    })
  }

  #ended(failure: ProviderFailure | undefined, isWhole = failure === undefined): void {
    const { aborted, reason } = this.#upstream.signal
    if (reason?.name === 'TimeoutError') this.#meter.noteCall('provider-failed')
    if (aborted) return
    this.#meter.noteCall(isWhole ? 'answered' : 'provider-failed')
    this.#budget.onCallEnd?.(failure)
  }

  async #unmetered(url: URL, bytes: string | Buffer | undefined): Promise<Response> {
    const problem = `Coppice cannot tell what this request to ${url.pathname} costs, and this run has a limit. Reserve its cost with ctx.hold, and send it with plain fetch.`
    const hold = await this.#hold({}, { model: url.pathname, unknown: ['tokens', 'usd'] }, ['UNKNOWN_COST', problem])
    if (hold instanceof Response) return hold
    return this.#sendUnder(hold, bytes).finally(() => settle(hold))
  }

  async #hold(
    most: Usage,
    options: CallHoldOptions,
    ifUnknown: [code: string, message: string],
  ): Promise<CallHold | Response> {
    try {
      return await this.#budget.hold(most, { ...options, signal: this.#upstream.signal })
    } catch (error) {
      if (!hasCode(error, 'UNKNOWN_COST', 'BUDGET_EXHAUSTED')) throw error
      const [code, message] = hasCode(error, 'UNKNOWN_COST') ? ifUnknown : ['BUDGET_EXHAUSTED', messageOf(error)]
      if (code === 'BUDGET_EXHAUSTED') this.#meter.noteCall('refused')
      this.#meter.state?.warn({ code: 'CALL_REFUSED', message: `A model call was refused: ${message}` })
      return refusal(this.#request, 402, code, message)
    }
  }

  /** Settles the hold, unless the provider has taken the call on. */
  async #sendUnder(hold: Hold, body: string | Buffer | undefined): Promise<Response> {
    const neverSent = this.#upstream.signal.aborted
    let status = 0
    try {
      return await this.#upstream.send(body, (seen) => {
        status = seen
        if (status >= 300) settle(hold, TIMED_OUT.includes(status) ? undefined : NOTHING)
      })
    } catch (error) {
      const refused = neverSent || NEVER_CONNECTED.test(String(objectOf(objectOf(error).cause).code))
      if (status === 0) settle(hold, refused ? NOTHING : undefined)
      throw error
    }
  }
}
