import { expect, test } from 'vitest'
import { checkRun } from '#support/checkers'
import { agentNamed, openFleet } from '#support/fleet'
import { appPath } from '#support/processes'
import { seed, seededRandom } from '#support/seed'
import { gate, never } from '#support/waiting'
import { providerOf } from '../../packages/model-gateway/test/scripted'
import { billOf, KEY, words } from '../../packages/model-gateway/test/sdks'

/** A call of 200 words costs about $0.0024 on average, so this fits about 50 of the 200. */
const CAP = { usd: 0.12 }

async function openCrowd(script) {
  const provider = await providerOf(script)
  const fleet = await openFleet(appPath('callers'), { leaseMs: 5_000 })
  const start = (role) =>
    fleet.startWorker(role, ['--slots', '16'], { PROVIDER_URL: provider.url, COPPICE_LOG_LEVEL: 'trace' })
  const workers = await Promise.all(['executor', 'executor', 'executor', 'supervisor,scope'].map(start))
  return { ...fleet, provider, workers }
}

test.each([[CAP], [{ tokens: 10_500 }]])(
  "200 leaves on three workers never pass %j by the provider's own count, use most of it, and match the ledger",
  async (budget) => {
    const { client, cluster, provider, command } = await openCrowd(() => words(200))
    const run = await client.start(agentNamed('crowd'), 200, { budget })
    const { out, spent } = await run.result()
    const [[dimension, cap]] = Object.entries(budget)
    const billed = billOf(provider)

    expect(billed[dimension]).toBeLessThanOrEqual(cap)
    expect(billed[dimension]).toBeGreaterThanOrEqual(0.8 * cap)
    expect(spent.tokens).toBe(billed.tokens)
    expect(spent.usd).toBeCloseTo(billed.usd, 9)
    expect(out).toEqual({ done: expect.closeTo(50, -1.4), 'budget-exhausted': 200 - out.done })
    console.log(`${out.done} calls used ${((100 * billed[dimension]) / cap).toFixed(1)}% of the cap on ${dimension}`)

    const { events } = await checkRun(cluster, run.id)
    expect(
      new Set(events.filter(({ type, node }) => type === 'started' && node !== '0').map(({ worker }) => worker)).size,
    ).toBe(3)
    expect((await command(['show', run.id]).ended).stdout).toMatch(
      /MODEL +CALLS +TOKENS +CACHE READS +COST\n(.*\n)?gpt-4o +\d+ +[\d,]+ +0 +\$0\.\d+\n/,
    )
  },
)

test(`with cut streams and killed workers the ledger is never below the provider's count, and no key is kept anywhere (SEED=${seed})`, async () => {
  const random = seededRandom(seed)
  const inFlight = gate()
  let calls = 0
  const { client, cluster, provider, workers, command, startWorker } = await openCrowd(() => {
    calls++
    // These hang until their workers are killed.
    if (calls > 8 && calls <= 14) return (calls === 14 && inFlight.open()) || { text: words(200), pause: never() }
    if (calls <= 2 || random() < 0.1)
      return { status: 401, message: `Incorrect API key provided: ${KEY}. ${'x'.repeat(5_000)}` }
    return { text: words(200), cut: ['socket', 'clean', 'error'][Math.floor(random() * 8)] }
  })
  const run = await client.start(agentNamed('crowd'), 200, { budget: { usd: 0.4 } })
  await inFlight.opened
  await Promise.all(workers.slice(0, 3).map((worker) => worker.kill()))
  workers.push(await startWorker('executor', [], { PROVIDER_URL: provider.url }))
  const { spent } = await run.result()

  const billed = billOf(provider)
  expect(spent.usd).toBeGreaterThan(billed.usd)
  expect(spent.tokens).toBeGreaterThan(billed.tokens)
  expect(spent.usd).toBeLessThanOrEqual(0.4)
  await checkRun(cluster, run.id)

  const looks = await Promise.all(
    [
      ['show', run.id, '--all'],
      ['events', run.id, '--json'],
    ].map((args) => command(args).ended),
  )
  expect(looks[0].stdout).toMatch(/partly estimated.*\d+ calls estimated/s)
  const blobs = (await cluster.redis.hvalsBuffer(`${cluster.record(run.id).key}:blobs`)).join()
  for (const place of [blobs, looks[1].stdout, workers.map(({ output }) => output.stdout + output.stderr).join()]) {
    expect(place).toContain('Incorrect API key provided')
    expect(place).not.toContain(KEY)
  }
})
