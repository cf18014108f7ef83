import { once } from 'node:events'
import { type AddressInfo, createServer } from 'node:net'
import type { Call, Packet } from './protocol.js'
import { MAX_CONNECTIONS, Tunnel } from './tunnel.js'

let tunnel: Tunnel | undefined
let connections = 0

/** It goes on listening in a fork, so programs that remember its address still reach a gateway. */
const server = createServer({ noDelay: true }, (socket) => {
  if (!tunnel || tunnel.size >= MAX_CONNECTIONS) return void socket.destroy()
  // Connections are announced in order, so the other end can tell a new one from one that it has closed.
  tunnel.add(++connections, socket)
  void announce({ connection: connections, data: '' })
})
let announce: (packet: Packet) => Promise<void>

export async function listen(_: null, { emit, signal }: Call<Packet | number>): Promise<void> {
  if (!server.listening) await once(server.listen(0, '127.0.0.1'), 'listening')
  const { port } = server.address() as AddressInfo
  process.env.COPPICE_GATEWAY_URL = `http://127.0.0.1:${port}`
  tunnel = new Tunnel(emit)
  announce = emit
  await emit(port)
  await once(signal, 'abort')
}

export async function packet(received: Packet): Promise<void> {
  await tunnel?.deliver(received)
}

export function dropConnections(): void {
  tunnel?.close()
  tunnel = undefined
}
