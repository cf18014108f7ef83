import { equal } from 'node:assert/strict'
import { execFile } from 'node:child_process'
import { once } from 'node:events'
import { setTimeout as delay } from 'node:timers/promises'
import { promisify } from 'node:util'
import type { Run } from 'coppice'
import { asker, fanOut, naps, veteran } from './app.js'
import { medianCallMs } from './latency.js'
import { interleave, median, type Row, spread, timed, under } from './measure.js'
import { BIN, nthEvent, outOf, type Stage, startRoles } from './stage.js'
import { peakMegabytes, processorMs, redisFigure, redisProcessorMs } from './usage.js'

const HUGE = 100_000

const remove = ({ env }: Stage, { id }: Run) =>
  promisify(execFile)(process.execPath, [BIN, 'rm', '--force', id], { env })

async function cancelQueued(stage: Stage): Promise<void> {
  const run = await stage.client.start(naps, { count: HUGE, placement: { served: 'nowhere' } })
  await nthEvent(run, HUGE + 1, ({ type }) => type === 'spawned')
  await remove(stage, run)
}

export async function growTenfold(stage: Stage): Promise<Row[]> {
  const { client, redis } = stage
  const workers = await startRoles(stage)
  await redis.config('SET', 'slowlog-log-slower-than', '1000', 'slowlog-max-len', '100000')
  const emptyBytes = await redisFigure(redis, 'used_memory')
  const runs: Run[] = []
  const sum = (size: number) => () =>
    timed(async () => {
      const run = await client.start(fanOut, size, { budget: { tokens: 10 * size } })
      equal(await outOf(run), (size * (size + 1)) / 2)
      runs.push(run)
    })

  await sum(HUGE)()
  const peakBytes = (await redisFigure(redis, 'used_memory_peak')) - emptyBytes
  const keptBytes = (await redisFigure(redis, 'used_memory')) - emptyBytes
  const { small, large } = await interleave({ small: sum(HUGE / 10), large: sum(HUGE) }, { rounds: 3, warmUp: false })
  const megabytes = Math.max(...workers.map(peakMegabytes))
  const leaves = HUGE * 4.3
  const perLeaf = (ms: number) => `${Math.round((ms * 1_000) / leaves)} µs`
  const costs = [await redisProcessorMs(redis), ...workers.slice(1).map(processorMs)].map(perLeaf)

  await remove(stage, runs[0] as Run)
  await cancelQueued(stage)
  const slow = (await redis.slowlog('GET', 100_000)) as [id: number, at: number, microseconds: number][]
  const scripts = slow.map(([, , microseconds]) => microseconds / 1_000)
  const [longest, over] = [Math.max(...scripts), scripts.filter((ms) => ms > 50).length]
  const ratio = median(large) / median(small)
  return [
    {
      work: '100,000 leaves against 10,000',
      result: `${ratio.toFixed(1)} times: ${spread(large)} against ${spread(small)} ms`,
      target: 'at most 12 times',
      met: ratio <= 12,
    },
    {
      work: 'in those: the largest worker, at its peak',
      result: `${Math.round(megabytes)} MB`,
      target: 'at most 400 MB',
      met: megabytes <= 400,
    },
    {
      work: 'in those: Redis memory for a leaf',
      result: `${Math.round(peakBytes / HUGE)} bytes at the peak, ${Math.round(keptBytes / HUGE)} kept`,
      target: 'under 1,500 bytes',
      met: peakBytes / HUGE < 1_500,
    },
    {
      work: 'in those: processor time for a leaf, in Redis, the scope and the executor',
      result: costs.join(', '),
      target: 'none',
      met: true,
    },
    {
      work: 'the longest script in those, and in cancelling and removing 100,000 leaves',
      result: `${Math.round(longest)} ms; of ${scripts.length.toLocaleString('en-US')} over 1 ms, the median is ${Math.round(median(scripts))} ms and ${over} are over 50`,
      target: 'at most 50 ms',
      met: over === 0,
    },
  ]
}

export async function resumeScope(stage: Stage): Promise<Row[]> {
  let [, owner] = await startRoles(stage)
  const run = await stage.client.start(veteran, HUGE)
  // The journal is read only afterwards, since reading it slows the run.
  while (!(await stage.redis.exists(`coppice:run:{${run.id}}:questions`))) await delay(100)
  const began = await nthEvent(run, 1, () => true)
  let asked = await nthEvent(run, 1, ({ type }) => type === 'waiting')
  const firstMs = Number(asked.at) - Number(began.at)
  const { ms } = await interleave({
    async ms() {
      const heir = await stage.worker('scope')
      const took = await timed(async () => {
        owner.kill('SIGTERM')
        await once(owner, 'exit')
        await run.answer('Again?', true)
        asked = await nthEvent(run, 1, ({ type }) => type === 'waiting', asked.seq)
      })
      owner = heir
      return took
    },
  })
  const ratio = median(ms) / firstMs
  return [
    {
      work: 'resuming a scope with 100,000 settled children',
      result: `${ratio.toFixed(2)} times what they took: ${spread(ms)} against ${firstMs.toLocaleString('en-US')} ms`,
      target: 'at most 0.25 times',
      met: ratio <= 0.25,
    },
  ]
}

export async function waitInBulk(stage: Stage): Promise<Row[]> {
  const { client, redis } = stage
  const workers = await startRoles(stage)
  const used = async () => workers.reduce((sum, worker) => sum + processorMs(worker), await redisProcessorMs(redis))
  async function percentOver(ms: number): Promise<number> {
    const start = await used()
    await delay(ms)
    return (100 * ((await used()) - start)) / ms
  }
  // Workers go on getting faster for several rounds, which would hide a rise.
  await interleave({ warmUp: () => medianCallMs(stage) }, { rounds: 10 })
  const { before } = await interleave({ before: () => medianCallMs(stage) })
  const { idle } = await interleave({ idle: () => percentOver(5_000) })
  for (let hundreds = 0; hundreds < 100; hundreds++) {
    const runs = await Promise.all(Array.from({ length: 100 }, (_, n) => client.start(asker, n)))
    await nthEvent(runs.at(-1) as Run, 1, ({ type }) => type === 'waiting')
  }
  // A run is polled for a few seconds after its last event.
  for (let tries = 0; tries < 60 && (await percentOver(2_000)) > 20; tries++);
  const { percent } = await interleave({ percent: () => percentOver(5_000) })
  const { after } = await interleave({ after: () => medianCallMs(stage) })
  return [
    under(1, '% of a core', '10,000 runs that wait on `ask`: the workers and Redis together', percent, 1),
    { work: 'the same with no runs', result: `${spread(idle, 1)} % of a core`, target: 'none', met: true },
    {
      work: 'beside them, one leaf at a time in another run, p50',
      result: `${spread(after, 1)} against ${spread(before, 1)} ms before`,
      target: 'no rise',
      met: median(after) <= Math.max(...before),
    },
  ]
}

export async function addWorkers({ client, worker }: Stage): Promise<Row[]> {
  const SIZES = [1, 2, 4, 8] as const
  const labelsOf = (index: number) =>
    SIZES.filter((size) => index < size).flatMap((size) => ['--label', `of${size}=yes`])
  await Promise.all([
    worker('supervisor'),
    worker('scope'),
    ...Array.from({ length: 8 }, (_, index) => worker('executor', ['--slots', '8', ...labelsOf(index)])),
  ])
  const perSecond = (size: number) => async () => {
    const count = 320 * size
    return (
      (count * 1_000) / (await timed(() => outOf(client.start(naps, { count, placement: { [`of${size}`]: 'yes' } }))))
    )
  }
  const rates = await interleave({ 1: perSecond(1), 2: perSecond(2), 4: perSecond(4), 8: perSecond(8) }, { rounds: 3 })
  const shares = SIZES.map((size) => Math.round((100 * median(rates[size])) / size / median(rates[1])))
  const result = `${shares.join(', ')}% of linear; on 8, ${spread(rates[8])} a second`
  return [
    {
      work: '50 ms leaves on 1, 2, 4 and 8 workers of 8 slots',
      result,
      target: 'at least 90%',
      met: Math.min(...shares) >= 90,
    },
  ]
}
