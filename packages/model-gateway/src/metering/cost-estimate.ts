import type { CallHoldOptions, Usage } from '@coppice/supervisor'
import { isCount, type OutputCap, objectOf, type Report, type Tokens, textOf } from '../formats/provider-format.js'
import { type BillingWay, billedAs, billingWaysOf } from './billing-ways.js'
import { boundInput, type InputBound, withCount } from './input-bound.js'
import { type Lessons, learn, lessonsOf } from './lessons.js'
import type { MeterOptions } from './meter-options.js'
import type { ModelRequest } from './model-request.js'
import { mostOutputOf, plainDefaultOf, uncappedReasoningOf } from './output-limits.js'
import type { PriceList } from './price-list.js'
import { pricesOf } from './prices.js'

/** Room for a useful reply, which a call gets if the budget can pay for it at all. */
const USEFUL = { alone: 16_000, beside: 4_096 }
/** For a model whose limit is not known: the cap for a request that has none, and what counts as "just the maximum". */
const UNKNOWN_MODEL = { default: 32_000, maximum: 64_000 }
/** The tiers that cost no more than the standard one. */
const PLAIN_TIER = /^(auto|default|standard(_only)?|flex|batch|scale|on_demand)$/

/** Dollars are held as whole billionths, so a bound is rounded up to one. */
const roundUp = (usd: number) => Math.ceil(usd * 1e9 - 1e-6) / 1e9

/** What one request may cost, before it is sent; and what it did cost. */
export class CostEstimate {
  /** Why it has no price in dollars, if it has none. */
  readonly unpriced: string | undefined
  readonly cap: OutputCap | undefined
  /** The output cap that it would have if money were no object. */
  readonly wanted: number
  bound: InputBound
  readonly #request: ModelRequest
  readonly #options: MeterOptions
  readonly #prices: PriceList
  readonly #lessons: Lessons
  readonly #asked: number | undefined
  /** Whether `wanted` is somebody's choice, and not just the most that the model allows. */
  readonly #isChosen: boolean
  readonly #tier: string
  readonly #ways: BillingWay[]

  /** `unknownTier` is one that a reply has named, and that has no price. The server has refused a cap above `mostOutput`. */
  constructor(request: ModelRequest, options: MeterOptions, unknownTier?: string, mostOutput?: number) {
    const { format, url, body, model, seller, isSigned } = request
    this.#request = request
    this.#options = options
    this.#prices = pricesOf(model, url, options.prices ?? {}, seller)
    this.#lessons = lessonsOf(request)
    this.#tier = textOf(body.service_tier ?? objectOf(body.serviceTier).type) ?? 'auto'
    this.bound = boundInput(request, this.#prices.contextWindow)
    this.#ways = billingWaysOf(request, this.#prices.makesMedia)

    const tier = unknownTier ?? (this.#knowsTier(this.#tier) ? undefined : this.#tier)
    const setting = this.#prices.isOverride
      ? undefined
      : (format.unlisted?.(body) ?? (tier && `the service tier "${tier.slice(0, 64)}"`))
    if (setting || !this.#prices.costOf)
      this.unpriced = `The model ${JSON.stringify(model.slice(0, 128))} has no known price${setting ? ` with ${setting}` : ''}`

    const cap = format.capOf?.(body, url)
    this.cap = cap
    // To Anthropic a cap of 0 means "only warm the cache". Other servers may read 0, or -1, as no cap at all.
    this.#asked = isCount(cap?.asked) && (cap.asked > 0 || format.name === 'messages') ? cap.asked : undefined
    const most = mostOutput ?? this.#lessons.mostOutput ?? mostOutputOf(model)
    const given = options.defaultOutputTokens ?? (options.share === 1 ? plainDefaultOf(model) : undefined)
    const fallback = isSigned ? Math.max(most ?? 0, UNKNOWN_MODEL.maximum) : (given ?? most ?? UNKNOWN_MODEL.default)
    this.wanted = cap
      ? (this.#asked ?? Math.max(fallback, (cap.thinking ?? 0) + (cap.thinking ? USEFUL.beside : cap.least)))
      : 0
    // A small model's maximum is no more than a useful reply, so the difference matters only above that.
    this.#isChosen = this.#asked === undefined ? given !== undefined : this.#asked < (most ?? UNKNOWN_MODEL.maximum)
  }

  /** Whether another call has since shown that this one may cost more. */
  get isOutdated(): boolean {
    const now = lessonsOf(this.#request)
    return (['priceFactor', 'extraInput', 'extraOutput'] as const).some((field) => now[field] > this.#lessons[field])
  }

  /** The provider has counted the input. */
  useCount(count: number): void {
    this.bound = withCount(this.#request, this.bound, count)
  }

  /** What to ask of the budget, as one of `calls`. With `beyond`, a reply was cut off at that cap, and this call takes all the room that there is. */
  toHold(calls: number, beyond?: number): [most: Usage, options: CallHoldOptions] {
    const { model, isSigned } = this.#request
    const thinking = this.cap?.thinking ?? 0
    const at = (cap: number) => this.#boundAt(Math.min(cap, this.wanted) + uncappedReasoningOf(model))
    const { share } = this.#options
    const room =
      beyond === undefined
        ? {
            alone: at(Math.max(USEFUL.alone, thinking + USEFUL.beside)),
            beside: at(thinking + USEFUL.beside),
            fraction: share,
          }
        : { alone: at(2 * beyond), beside: at(2 * beyond), fraction: 1 }
    return [
      at(this.wanted),
      {
        model,
        atLeast: this.#boundAt(this.#lowest),
        unknown: this.unpriced ? ['usd'] : undefined,
        share: share === 1 || isSigned ? undefined : { ...room, calls, unlessFits: this.#isChosen },
      },
    ]
  }

  /** The highest output cap that `money` pays for. A dimension that it leaves out has no limit. */
  capFor(money: Usage): number {
    const fits = ({ tokens = 0, usd = 0 }: Usage) => tokens <= (money.tokens ?? tokens) && usd <= (money.usd ?? usd)
    let [low, high] = [fits(this.#boundAt(this.wanted)) ? this.wanted : this.#lowest, this.wanted]
    while (low < high) {
      const middle = Math.ceil((low + high) / 2)
      if (fits(this.#boundAt(middle))) low = middle
      else high = middle - 1
    }
    return low
  }

  /** Whether the request must be changed in order to have this cap. With no limit, none is added unasked. */
  needsCap(cap: number, isLimited: boolean): boolean {
    if (!this.cap || this.#request.isSigned || cap === this.#asked) return false
    return isLimited || (this.#asked === undefined && this.#options.defaultOutputTokens !== undefined)
  }

  /**
   * What a reply costs: the highest of what the list says for the model that was asked for, what it says for the model
   * that answered, and what the reply says. Cache reads are priced, but are left out of the token dimension.
   */
  costOf(used: Tokens, { cost, model }: Pick<Report, 'cost' | 'model'>): Usage & { unknownTier?: string } {
    const { url, seller, model: asked } = this.#request
    const tokens = used.input - Math.min(used.cacheRead ?? 0, used.input) + used.output
    if (this.unpriced) return cost === undefined ? { tokens } : { tokens, usd: cost }
    const unknownTier = cost === undefined && used.tier && !this.#knowsTier(used.tier) ? used.tier : undefined
    const answered =
      model && model !== asked && !this.#prices.isOverride
        ? pricesOf(model, url, this.#options.prices ?? {}, seller)
        : {}
    const listed = Math.max(this.#listed(used), answered.costOf?.(used) ?? 0)
    return { tokens, usd: Math.max(listed * (used.surcharge ?? 1), cost ?? 0), unknownTier }
  }

  /** Makes later holds large enough for what this call turned out to use. `cap` is the one that it was sent with. */
  learnFrom(used: Tokens, { usd = 0 }: Usage, cap: number | undefined): void {
    const before = lessonsOf(this.#request)
    const listed = this.unpriced ? 0 : this.#listed(used)
    const priceFactor = listed > 0 && usd > 1.001 * listed ? usd / listed : 1
    const [extraInput, extraOutput] = [
      used.input - this.bound.input,
      cap === undefined ? 0 : used.output - this.#outputAt(cap),
    ]
    // A lesson lapses unless it is learnt again.
    if (priceFactor === 1 && extraInput <= 0 && extraOutput <= 0) return
    learn(this.#request, {
      priceFactor: Math.max(before.priceFactor, priceFactor),
      extraInput: Math.max(before.extraInput, extraInput),
      extraOutput: Math.max(before.extraOutput, extraOutput),
    })
  }

  get #lowest(): number {
    return this.#request.isSigned ? this.wanted : Math.min(this.wanted, this.cap?.least ?? 0)
  }

  #listed(used: Tokens): number {
    const { costOf = () => 0 } = this.#prices
    const [inTier, standard] = [costOf(used), costOf({ ...used, tier: undefined })]
    // Where the list lacks a model's priority price, it is taken to be double, which is the most that it is elsewhere.
    return used.tier === 'priority' && inTier === standard && !this.#prices.isOverride ? 2 * standard : inTier
  }

  #knowsTier(tier: string): boolean {
    const priced = (each?: string) => this.#prices.costOf?.({ input: 1_000, output: 1_000, tier: each })
    return PLAIN_TIER.test(tier) || tier === 'priority' || this.#prices.isOverride === true || priced(tier) !== priced()
  }

  #outputAt(cap: number): number {
    return (cap + (this.cap?.onTop ?? 0)) * (this.cap?.copies ?? 0)
  }

  #boundAt(cap: number): Usage {
    const { priceFactor, extraInput, extraOutput } = this.#lessons
    const { costOf } = this.#prices
    const [input, output] = [this.bound.input + extraInput, this.#outputAt(cap) + extraOutput]
    if (this.unpriced || !costOf) return { tokens: input + output }

    // The dearest way that the same tokens can be billed.
    let dearest = 0
    for (const way of this.#ways) {
      const tokens = billedAs(way, input, output, this.bound.searches)
      dearest = Math.max(dearest, costOf(tokens))
      // A request that names no tier gets its account's default, which may be the dearest.
      tokens.tier = this.#tier === 'auto' ? 'priority' : this.#tier
      dearest = Math.max(dearest, this.#tier === 'auto' ? costOf(tokens) : this.#listed(tokens))
    }
    return { tokens: input + output, usd: roundUp(priceFactor * dearest) }
  }
}
