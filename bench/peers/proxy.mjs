// A bare Node proxy: it pipes each request to the provider and the reply back, and reads neither.
import { once } from 'node:events'
import { Agent, createServer, request } from 'node:http'

const { hostname, port } = new URL(process.argv[2])
const agent = new Agent({ keepAlive: true, noDelay: true })

const server = createServer({ noDelay: true }, (incoming, outgoing) => {
  const { method, url: path, headers } = incoming
  const passOn = (reply) => reply.pipe(outgoing.writeHead(reply.statusCode, reply.headers))
  incoming.pipe(request({ hostname, port, agent, method, path, headers }, passOn))
})
await once(server.listen(0, '127.0.0.1'), 'listening')

process.on('message', () => process.send(`http://127.0.0.1:${server.address().port}`))
process.on('disconnect', () => process.exit())
process.send('ready')
