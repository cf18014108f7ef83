import { parse } from '@coppice/actor-core'
import { z } from 'zod'
import { listedPrices, type PriceList } from './price-list.js'
import { partsOf } from './rates.js'

/** Dollars for a million tokens, by model name. Unless stated, caching costs what input does; for an hour, twice that. */
export type Prices = Record<
  string,
  { input: number; output: number; cacheRead?: number; cacheWrite?: number; cacheWrite1h?: number }
>

const rate = z.number().min(0)
const pricesSchema = z.record(
  z.string(),
  z.strictObject({
    input: rate,
    output: rate,
    cacheRead: rate.optional(),
    cacheWrite: rate.optional(),
    cacheWrite1h: rate.optional(),
  }),
)

export function checkPrices(prices: Prices = {}): Prices {
  return parse(pricesSchema, prices, 'INVALID_OPTION', 'The list of prices')
}

/** The prices of one call, fixed as it begins: some change with the time of day. */
export function pricesOf(model: string, url: URL, overrides: Prices, seller?: string): PriceList {
  const listed = listedPrices(model, url, seller)
  const own = Object.hasOwn(overrides, model) ? overrides[model] : undefined
  if (!own) return listed
  const { input, output, cacheRead = input, cacheWrite = input, cacheWrite1h = Math.max(cacheWrite, 2 * input) } = own
  return {
    isOverride: true,
    contextWindow: listed.contextWindow,
    costOf(tokens) {
      const { written, writtenFor1h, read } = partsOf(tokens)
      const writes = (written - writtenFor1h) * cacheWrite + writtenFor1h * cacheWrite1h
      const fees = listed.costOf?.({ input: 0, output: 0, searches: tokens.searches }) ?? 0
      // Own prices are for the standard tier. A higher one costs as many times more as it does in the list.
      const [inTier, standard] = [tokens.tier, undefined].map((tier) =>
        listed.costOf?.({ ...tokens, searches: 0, tier }),
      )
      const factor = inTier && standard ? Math.max(1, inTier / standard) : 1
      const plain = (tokens.input - written - read) * input + read * cacheRead + writes + tokens.output * output
      return (factor * plain) / 1e6 + fees
    },
  }
}
