import type { ModelInfo, ModelPrice, PriceCalculation, PriceOptions } from '@pydantic/genai-prices'
import type { Tokens } from '../formats/provider-format.js'
import { areTextRates, costOfText, isText, partsOf } from './rates.js'
import { Recent } from './recent.js'

const MINUTE_MS = 60_000
/** A caller chooses the names of its model and its tier, so what is kept for them has bounds. */
const MAX_KEY_LENGTH = 1_024
const MAX_TIERS = 8

const lookedUp = new Recent<PriceList>(1_000, MINUTE_MS)

export interface PriceList {
  /** Left out if the model has no price. */
  costOf?(tokens: Tokens): number
  isOverride?: boolean
  contextWindow?: number
  /** Its output may be images or sound, which cost more than text. */
  makesMedia?: boolean
}

// The list is large, so it is loaded when the first call is priced. It is bundled, and is never fetched.
let calcPrice: typeof import('@pydantic/genai-prices').calcPrice

/** Must have resolved before `pricesOf` is called. */
export async function loadPriceList(): Promise<void> {
  calcPrice ??= (await import('@pydantic/genai-prices')).calcPrice
}

/** Ollama names a model with its size or a tag, as no seller does. On this machine it costs nothing. */
const isLocal = (model: string, { hostname, port }: URL) =>
  (/^(localhost|127\.[\d.]+|\[::1\])$/.test(hostname) || port === '11434') &&
  /:(latest|[\d.x]+b)(?!.*cloud)/i.test(model)

function findModel(name: string, url: URL, seller: string | undefined, timestamp: Date) {
  const [, maker, bare] = name.match(/^([\w-]+)\/(.+)$/) ?? []
  const routes: [model: string, route: PriceOptions][] = [
    // Vertex writes a model's date after "@", and Bedrock may name it by an ARN.
    ...(seller
      ? [[name.replace('@', '-').replace(/^arn:.*\//, ''), { providerId: seller }] as [string, PriceOptions]]
      : []),
    [name, { providerApiUrl: url.href }],
    [name, {}],
    // The list cannot tell whose these are by their names.
    [name, { providerId: name.startsWith('voyage') ? 'voyageai' : 'openai' }],
    ...(maker
      ? ([
          [name, { providerId: 'openrouter' }],
          [bare, {}],
        ] as [string, PriceOptions][])
      : []),
  ]
  for (const [model, route] of routes) {
    const found = calcPrice({ input_tokens: 1 }, model, { ...route, timestamp })
    if (found) return { model, found }
  }
  return undefined
}

/** The same counts, by the library's names. */
export function toLibraryUsage(tokens: Tokens) {
  const { written, writtenFor1h, read } = partsOf(tokens)
  const imageOutput = Math.min(tokens.imageOutput ?? 0, tokens.output)
  const media = {
    input_audio_tokens: Math.min(tokens.audioInput ?? 0, tokens.input - written - read),
    output_image_tokens: imageOutput,
    output_audio_tokens: Math.min(tokens.audioOutput ?? 0, tokens.output - imageOutput),
  }
  return {
    ...Object.fromEntries(Object.entries(media).filter(([, count]) => count > 0)),
    input_tokens: tokens.input,
    output_tokens: tokens.output,
    cache_read_tokens: read,
    cache_write_tokens: written,
    cache_write_1h_tokens: writtenFor1h,
    web_searches: tokens.searches ?? 0,
  }
}

function toPriceList(model: string, found: PriceCalculation, timestamp: Date): PriceList {
  const { model: info, model_price: standard } = found
  // Some models are listed with no prices at all, which is not the same as free.
  if (standard.input_mtok === undefined && !model.endsWith(':free')) return { contextWindow: info.context_window }
  // The library checks every model of a provider that it is given, each time.
  const provider = { ...found.provider, models: found.provider.models.filter((each) => each === info) }
  const textRates = new Map<string | undefined, ModelPrice>()
  return {
    contextWindow: info.context_window,
    makesMedia: standard.output_image_mtok !== undefined || standard.output_audio_mtok !== undefined,
    costOf(tokens) {
      const { tier } = tokens
      const rates = textRates.get(tier)
      if (rates && isText(tokens)) return costOfText(tokens, rates)
      const options = { provider, timestamp, priceContext: tier ? { service_tier: tier } : undefined }
      const { model_price, total_price } = calcPrice(toLibraryUsage(tokens), model, options) as PriceCalculation
      if (!areTextRates(model_price)) return total_price
      if (textRates.size < MAX_TIERS && (tier?.length ?? 0) <= MAX_KEY_LENGTH) textRates.set(tier, model_price)
      // The two sums may differ in their last digit, and one question must always get one answer.
      return isText(tokens) ? costOfText(tokens, model_price) : total_price
    },
  }
}

/** The prices of other models change only as a day begins, in UTC. */
const changesDuringDay = ({ prices, price_variants = [] }: ModelInfo) =>
  [...(Array.isArray(prices) ? prices : []), ...price_variants].some(
    ({ constraint }) => constraint && constraint.type !== 'start_date',
  )

/** What the list says of a model now. */
export function listedPrices(name: string, url: URL, seller: string | undefined): PriceList {
  if (isLocal(name, url)) return { costOf: () => 0 }
  const now = Date.now()
  const key = `${Math.floor(now / MINUTE_MS)} ${seller} ${url.href} ${name}`
  const known = lookedUp.get(key)
  if (known) return known
  const timestamp = new Date(now)
  const match = findModel(name, url, seller, timestamp)
  const list = match ? toPriceList(match.model, match.found, timestamp) : {}
  if (key.length <= MAX_KEY_LENGTH && !(match && changesDuringDay(match.found.model))) lookedUp.set(key, list)
  return list
}
