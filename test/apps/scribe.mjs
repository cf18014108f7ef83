// One of several processes that write to the same channels at once.
import { channels, connect } from 'coppice'

export const spec = {
  log: channels.topic(),
  total: channels.delta(),
  latest: channels.messages(),
  folded: channels.aggregate((a, b) => ({ count: a.count + b.count, sum: a.sum + b.sum })),
}

const [writer, count] = process.argv.slice(2)
if (process.argv[1].endsWith('scribe.mjs')) {
  const client = await connect()
  const store = client.channels('shared', spec)
  let next = 0
  async function lane() {
    for (let n = next++; n < Number(count); n = next++) {
      const writes = [
        ['log', `${writer} ${n}`],
        ['total', 1],
        ['latest', { id: writer, n }],
      ]
      await store.apply({ writes: n % 2 ? writes : [...writes, ['folded', { count: 1, sum: n }]] })
    }
  }
  await Promise.all(Array.from({ length: 25 }, lane))
  await client.close()
}
