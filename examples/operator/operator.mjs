// Steers a run with nothing of Coppice's but its protocol, which docs/reference/client.md describes.
//   node operator.mjs RUN view
//   node operator.mjs RUN answer '{"question":"Ship it?","value":true}'
import { randomUUID } from 'node:crypto'
import { decode, encode } from '@msgpack/msgpack'
import { connect } from 'nats'

const [run, type, keys = '{}'] = process.argv.slice(2)
const { host, username, password } = new URL(process.env.COPPICE_NATS_URL)
const credentials = password ? { user: username, pass: password } : { token: username || undefined }

const nats = await connect({ servers: host, ...credentials })
const request = encode({ v: 1, id: randomUUID(), type, ...JSON.parse(keys) })
const reply = decode((await nats.request(`coppice.control.${run}`, request, { timeout: 10_000 })).data)
await nats.close()

console.log(JSON.stringify(reply))
process.exitCode = reply.ok ? 0 : 1
