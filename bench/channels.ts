import { channels } from 'coppice'
import { interleave, median, type Row, spread, timed } from './measure.js'
import type { Stage } from './stage.js'

const APPENDS = 2_000
const spec = { log: channels.messages() }

export async function appendToLongList({ client }: Stage): Promise<Row[]> {
  let ids = 0
  const message = () => ({ id: `m${ids++}`, text: 'hello' })
  const [short, long] = [client.channels('short', spec), client.channels('long', spec)]
  for (let part = 0; part < 200; part++) await long.apply({ writes: [['log', Array.from({ length: 1_000 }, message)]] })
  const append = (store: typeof short) =>
    timed(() => Promise.all(Array.from({ length: APPENDS }, () => store.apply({ writes: [['log', message()]] }))))

  const ms = await interleave({ empty: () => short.delete().then(() => append(short)), long: () => append(long) })
  const ratio = median(ms.long) / median(ms.empty)
  const result = `${ratio.toFixed(1)} times an empty one: ${spread(ms.long)} against ${spread(ms.empty)} ms`
  return [
    {
      work: '2,000 appends to a channel of 200,000 messages',
      result,
      target: 'the same, within half',
      met: ratio < 1.5,
    },
  ]
}
