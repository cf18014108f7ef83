// A bare NATS publisher. For each message that it gets, it publishes the time that often, and then replies.
import { setTimeout as delay } from 'node:timers/promises'
import { connect } from 'nats'

const { host, username } = new URL(process.env.COPPICE_NATS_URL)
const nats = await connect({ servers: host, token: username })

process.on('message', async (count) => {
  for (let n = 0; n < count; n++) nats.publish('time', String(await delay(3).then(process.hrtime.bigint)))
  process.send(count)
})
process.on('disconnect', () => process.exit())
process.send('ready')
