// A Restate handler that makes its calls all at once, on a server with default settings. For each message that it gets,
// it replies with the sum.
import { once } from 'node:events'
import { createServer } from 'node:http2'
import { fileURLToPath } from 'node:url'
import { createEndpointHandler, RestatePromise, service } from '@restatedev/restate-sdk'
import { freePort, startServer } from './server.mjs'

const child = service({ name: 'child', handlers: { run: async (_, n) => n } })
const parent = service({
  name: 'parent',
  handlers: {
    async run(ctx, count) {
      const calls = Array.from({ length: count }, (_, n) => ctx.serviceClient(child).run(n + 1))
      return (await RestatePromise.all(calls)).reduce((sum, n) => sum + n, 0)
    },
  },
})
const endpoint = createServer(createEndpointHandler({ services: [parent, child], logger() {} })).listen(0, '127.0.0.1')
await once(endpoint, 'listening')

async function post(port, path, body) {
  const headers = { 'content-type': 'application/json' }
  const response = await fetch(`http://127.0.0.1:${port}${path}`, {
    method: 'POST',
    headers,
    body: JSON.stringify(body),
  })
  if (!response.ok) throw new Error(await response.text())
  return response.json()
}

const [node, admin, ingress] = [await freePort(), await freePort(), await freePort()]
const env = {
  RESTATE_DISABLE_TELEMETRY: 'true',
  RESTATE_BIND_IP: '127.0.0.1',
  RESTATE_BIND_ADDRESS: `127.0.0.1:${node}`,
  RESTATE_ADVERTISED_ADDRESS: `http://127.0.0.1:${node}`,
  RESTATE_ADMIN__BIND_ADDRESS: `127.0.0.1:${admin}`,
  RESTATE_INGRESS__BIND_ADDRESS: `127.0.0.1:${ingress}`,
}
const program = `node_modules/@restatedev/restate-server-${process.platform}-${process.arch}/bin/restate-server`
await startServer(fileURLToPath(new URL(program, import.meta.url)), [], { env }, async () => {
  await post(admin, '/deployments', { uri: `http://127.0.0.1:${endpoint.address().port}` })
  await post(ingress, '/child/run', 0)
})

process.on('message', async (count) => process.send(await post(ingress, '/parent/run', count)))
process.send('ready')
