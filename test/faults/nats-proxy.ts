import { framesOf, openProxy } from './proxy'

function measure(bytes) {
  const end = bytes.indexOf('\r\n')
  if (end < 0) return 0
  const payload = bytes.toString('latin1', 0, end).match(/^H?MSG .* (\d+)$/)
  const length = end + 2 + (payload ? Number(payload[1]) + 2 : 0)
  return length <= bytes.length ? length : 0
}

/** Drops and repeats the messages that NATS delivers, at the `rates` that are set at the time. */
export async function openNatsProxy(natsUrl, random) {
  const rates = { drop: 0, repeat: 0 }
  const counts = { dropped: 0, repeated: 0 }
  const proxy = await openProxy(natsUrl, async (client, server) => {
    client.pipe(server)
    for await (const frame of framesOf(server, measure)) {
      const isMessage = /^H?MSG /.test(frame.toString('latin1', 0, 5))
      if (isMessage && random() < rates.drop) {
        counts.dropped++
        continue
      }
      client.write(frame)
      if (!isMessage || random() >= rates.repeat) continue
      counts.repeated++
      // Late, so that it also arrives out of order.
      setTimeout(() => client.writable && client.write(frame), random() * 100)
    }
  })
  return { ...proxy, rates, counts }
}
