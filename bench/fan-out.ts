import { equal } from 'node:assert/strict'
import { once } from 'node:events'
import { fanOut } from './app.js'
import { interleave, median, type Row, spread, timed } from './measure.js'
import type { Stage } from './stage.js'

const LEAVES = 10_000
const SUM = (LEAVES * (LEAVES + 1)) / 2

export async function fanOutBesideBullmq({ client, worker, peer }: Stage): Promise<Row[]> {
  const [flows] = await Promise.all([
    peer('bullmq.mjs', 'parent'),
    peer('bullmq.mjs', 'worker'),
    worker('supervisor'),
    worker('scope'),
    worker('executor', ['--slots', '256']),
  ])
  const perSecond = (work: () => Promise<unknown>) => async () =>
    (LEAVES * 1_000) / (await timed(async () => equal(await work(), SUM)))

  const { coppice, bullmq } = await interleave({
    coppice: perSecond(async () => {
      const result = await (await client.start(fanOut, LEAVES, { budget: { tokens: 10 * LEAVES } })).result()
      return result.status === 'done' && result.out
    }),
    bullmq: perSecond(async () => {
      flows.send(LEAVES)
      return (await once(flows, 'message'))[0]
    }),
  })
  const ratio = median(coppice) / median(bullmq)
  const result = `${ratio.toFixed(1)} times BullMQ: ${spread(coppice)} against ${spread(bullmq)} a second`
  return [{ work: '10,000 no-op leaves, spawned and collected', result, target: '2 times', met: ratio >= 2 }]
}
