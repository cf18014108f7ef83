// What tokens cost at a model's rates. The price library checks all of a model's prices each time that it is asked, and
// a hold needs dozens of sums. So the usual ones are done here, and a test compares them with the library's.
import type { ModelPrice } from '@pydantic/genai-prices'
import type { Tokens } from '../formats/provider-format.js'

/** Rates for tokens, and for things that no `Tokens` counts. Any other, such as a fee for each request, is left to the library. */
const KNOWN_RATE = /_mtok$|^(web|storage)_searches_kcount$/

/** A provider's counts may not add up. Its parts are cut to fit, which leaves more at the full price. */
export function partsOf({ input, cacheRead = 0, cacheWrite = 0, cacheWrite1h = 0 }: Tokens) {
  const written = Math.min(cacheWrite, input)
  return { written, writtenFor1h: Math.min(cacheWrite1h, written), read: Math.min(cacheRead, input - written) }
}

export const areTextRates = (rates: ModelPrice) => Object.keys(rates).every((name) => KNOWN_RATE.test(name))

export const isText = ({ audioInput, audioOutput, imageOutput }: Tokens) => !(audioInput || audioOutput || imageOutput)

/** A rate may rise with the size of the input, and then applies to the whole call. */
function rateAt(rate: ModelPrice[string], input: number): number {
  if (typeof rate !== 'object') return rate ?? 0
  let [price, from] = [rate.base, -1]
  for (const tier of rate.tiers) if (input > tier.start && tier.start >= from) [price, from] = [tier.price, tier.start]
  return price
}

/** In dollars. A part that has no rate of its own costs what the whole does: a cache read, for one, what input does. */
export function costOfText(tokens: Tokens, rates: ModelPrice): number {
  const { input, output, searches = 0 } = tokens
  const { written, writtenFor1h, read } = partsOf(tokens)
  const { input_mtok: plain, cache_read_mtok: reading = plain, cache_write_mtok: writing = plain } = rates
  const millionths =
    (input - written - read) * rateAt(plain, input) +
    read * rateAt(reading, input) +
    (written - writtenFor1h) * rateAt(writing, input) +
    writtenFor1h * rateAt(rates.cache_write_1h_mtok ?? writing, input) +
    output * rateAt(rates.output_mtok, input)
  return millionths / 1e6 + (searches * rateAt(rates.web_searches_kcount, input)) / 1e3
}
