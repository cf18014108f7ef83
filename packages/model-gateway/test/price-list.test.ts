import { listedPrices, loadPriceList, toLibraryUsage } from '@coppice/model-gateway/metering/price-list'
import { areTextRates, costOfText } from '@coppice/model-gateway/metering/rates'
import { calcPrice, waitForUpdate } from '@pydantic/genai-prices'
import { beforeAll, expect, onTestFinished, test, vi } from 'vitest'

beforeAll(loadPriceList)

const USAGES = [
  { input: 1_000, output: 77, searches: 3 },
  { input: 200_000, output: 5, cacheRead: 150_000 },
  { input: 900_001, output: 4_096, cacheRead: 300, cacheWrite: 5_000, cacheWrite1h: 1_200 },
  { input: 10, output: 0, cacheRead: 50, cacheWrite: 4, cacheWrite1h: 9 },
]

test("text costs what the price library says, at every listed model's rates", async () => {
  let compared = 0
  for (const { models, ...rest } of await waitForUpdate()) {
    for (const model of models) {
      const provider = { ...rest, models: [{ ...model, match: { equals: 'it' } }] }
      for (const tokens of USAGES) {
        const { model_price, total_price } = calcPrice(toLibraryUsage(tokens), 'it', { provider })
        if (!areTextRates(model_price)) continue
        expect(costOfText(tokens, model_price), `${rest.id} ${model.id}`).toBeCloseTo(total_price, 11)
        compared++
      }
    }
  }
  expect(compared).toBeGreaterThan(1_000)
})

test.each([
  ['gpt-5', 'https://api.openai.com/v1', { tier: 'priority' }],
  ['gpt-5', 'https://api.openai.com/v1', { tier: 'flex' }],
  ['gemini-2.5-flash', 'https://generativelanguage.googleapis.com/v1', { audioInput: 600 }],
  ['sonar', 'https://api.perplexity.ai/', {}],
])('%s at %s with %j costs the same whatever was priced before', (model, providerApiUrl, more) => {
  const costOf = (tokens) => listedPrices(model, new URL(providerApiUrl), undefined).costOf(tokens)
  for (const tokens of [{}, more, {}, more].map((each) => ({ input: 1_000, output: 100, ...each }))) {
    const priceContext = tokens.tier && { service_tier: tokens.tier }
    const { total_price } = calcPrice(toLibraryUsage(tokens), model, { providerApiUrl, priceContext })
    expect(costOf(tokens)).toBeCloseTo(total_price, 11)
  }
})

test.each([
  ['the time of day', 'deepseek-chat', 'https://api.deepseek.com/', '2025-06-01T00:30:00Z'],
  ['the date', 'o3', 'https://api.openai.com/v1', '2025-06-10T00:00:00Z'],
])('a price that changes with %s does so at once', (_, model, url, when) => {
  const now = vi.spyOn(Date, 'now')
  onTestFinished(() => now.mockRestore())
  const [before, after] = [-1, 0].map((ms) => {
    now.mockReturnValue(Date.parse(when) + ms)
    return listedPrices(model, new URL(url), undefined).costOf({ input: 1_000, output: 1_000 })
  })
  expect(after).not.toBe(before)
})
