import { connect } from 'nats'
import { ticker } from './app.js'
import { interleave, median, type Row, spread } from './measure.js'
import { replyOf, type Stage, startRoles } from './stage.js'

const CHUNKS = 500

/** Linux gives every process the same monotonic clock. */
const msSince = (sentAt: unknown) => Number(process.hrtime.bigint() - BigInt(sentAt as string)) / 1e6

export async function streamBesideNats(stage: Stage): Promise<Row[]> {
  const { host, username } = new URL(stage.env.COPPICE_NATS_URL)
  const [publisher, nats] = await Promise.all([
    stage.peer('nats.mjs'),
    connect({ servers: host, token: username }),
    startRoles(stage),
  ])
  const hops: number[] = []
  nats.subscribe('time', { callback: (_, message) => void hops.push(msSince(message.string())) })
  const { ours, bare } = await interleave({
    async ours() {
      const times: number[] = []
      for await (const { value } of (await stage.client.start(ticker, CHUNKS)).stream()) times.push(msSince(value))
      return median(times)
    },
    bare: () => replyOf(publisher, CHUNKS).then(() => median(hops.splice(0))),
  })
  await nats.close()
  const ratio = median(ours) / median(bare)
  return [
    {
      work: 'an emitted chunk, to a reader in another process, p50',
      result: `${ratio.toFixed(1)} times a bare NATS hop: ${spread(ours, 2)} against ${spread(bare, 2)} ms`,
      target: 'at most 3 times',
      met: ratio <= 3,
    },
  ]
}
