// Portkey's gateway, without its console. It calls only the host that a request names.
import { Server } from 'node:net'

// It has no setting for its address, and would listen on every interface.
const { listen } = Server.prototype
let server
Server.prototype.listen = function () {
  server = this
  return listen.call(this, 0, '127.0.0.1')
}
process.argv.push('--headless')
await import('@portkey-ai/gateway/build/start-server.js')

process.on('message', () => process.send(`http://127.0.0.1:${server.address().port}`))
process.on('disconnect', () => process.exit())
process.send('ready')
