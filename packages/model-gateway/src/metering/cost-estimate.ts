import type { Usage } from '@coppice/supervisor'
import { type Body, isCount, type ProviderFormat, type Tokens } from '../formats/provider-format.js'
import { boundInput } from './input-bound.js'
import { type Prices, pricesOf } from './prices.js'

/** How model calls are priced and bounded. */
export interface MeterOptions {
  /** Prices of your own, which come before the listed ones. */
  prices?: Prices
  /** The output cap for a request that has none. Default: 32,000 for OpenAI's reasoning models, else 4,096. */
  defaultOutputTokens?: number
}

/** What one request may cost, before it is sent. */
export interface CostEstimate {
  model: string
  /** With the output cap that it asks for, and with the lowest that is valid. */
  most: Usage
  least: Usage
  /** Why it has no price in dollars, if it has none. */
  unpriced?: string
  /** Sets the request's output cap to the highest that `held` pays for. Says whether it changed, and whether it fell. */
  fitTo(held: Usage): { changed: boolean; loweredTo?: number }
  /** Cache reads are priced, but are left out of the token dimension. */
  costOf(used: Tokens): Usage
}

/** Their reasoning counts as output, and they all take a cap this high. Most other models would refuse it. */
const LONG_WINDED = /^(openai\/)?(gpt-[5-9]|o\d)(?!.*chat)/

/** Dollars are held as whole billionths, so a bound is rounded up to one. */
const roundUp = (usd: number) => Math.ceil(usd * 1e9 - 1e-6) / 1e9

export function estimateCost(
  format: ProviderFormat,
  url: URL,
  request: Body,
  text: string,
  options: MeterOptions,
): CostEstimate {
  const model = typeof request.model === 'string' ? request.model : ''
  const prices = pricesOf(model, url, options.prices ?? {})
  const setting = prices.isOverride ? undefined : format.unlisted?.(request)
  const costOf = setting ? undefined : prices.costOf
  const { input, searches } = boundInput(format, request, Buffer.byteLength(text), prices.contextWindow)

  const cap = format.capOf?.(request, url)
  const fallback = options.defaultOutputTokens ?? (LONG_WINDED.test(model) ? 32_000 : 4_096)
  // To Anthropic a cap of 0 means "only warm the cache". Other servers may read 0, or -1, as no cap at all.
  const asked = isCount(cap?.asked) && (cap.asked > 0 || format.name === 'messages') ? cap.asked : undefined
  const wanted = cap ? (asked ?? Math.max(fallback, cap.least)) : 0
  const lowest = Math.min(wanted, cap?.least ?? 0)

  // The dearest way that the same input can be billed.
  const mayWrite = format.name !== 'messages' || text.includes('"cache_control"')
  const cachings = [
    {},
    { cacheRead: input },
    ...(mayWrite ? [{ cacheWrite: input, cacheWrite1h: text.includes('"1h"') ? input : 0 }] : []),
  ]
  // A request that names no tier gets its account's default, which may be the dearest.
  const tier = request.service_tier ?? 'auto'
  const tiers = [undefined, tier === 'auto' ? 'priority' : String(tier)]
  function boundAt(outputCap: number): Usage {
    const output = outputCap * (cap?.copies ?? 0)
    if (!costOf) return { tokens: input + output }
    const costs = cachings.flatMap((caching) =>
      tiers.map((tier) => costOf({ input, output, searches, tier, ...caching })),
    )
    return { tokens: input + output, usd: roundUp(Math.max(...costs)) }
  }
  const [most, least] = [boundAt(wanted), boundAt(lowest)]

  return {
    model,
    most,
    least,
    unpriced: costOf
      ? undefined
      : `The model ${JSON.stringify(model.slice(0, 128))} has no known price${setting ? ` with ${setting}` : ''}`,
    fitTo(held) {
      const fits = ({ tokens = 0, usd = 0 }: Usage) => tokens <= (held.tokens ?? 0) && usd <= (held.usd ?? 0)
      let [low, high] = [fits(most) ? wanted : lowest, wanted]
      while (low < high) {
        const middle = Math.ceil((low + high) / 2)
        if (fits(boundAt(middle))) low = middle
        else high = middle - 1
      }
      const changed = cap !== undefined && low !== asked
      if (changed) cap.set(low)
      return { changed, loweredTo: low < wanted ? low : undefined }
    },
    costOf: (used) => ({
      tokens: used.input - Math.min(used.cacheRead ?? 0, used.input) + used.output,
      ...(costOf && { usd: costOf(used) }),
    }),
  }
}
