import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { onTestFinished } from 'vitest'

/** A loopback TCP proxy in front of one of the test's own servers. `join` carries the bytes of each connection. */
export async function openProxy(serverUrl, join) {
  const url = new URL(serverUrl)
  const port = Number(url.port)
  const connections = new Set<() => void>()
  const listener = createServer({ noDelay: true }, (client) => {
    const server = connect({ host: '127.0.0.1', port, noDelay: true })
    const cut = () => {
      connections.delete(cut)
      client.destroy()
      server.destroy()
    }
    connections.add(cut)
    for (const socket of [client, server]) socket.on('error', cut).on('close', cut)
    join(client, server, cut)
  })
  await once(listener.listen(0, '127.0.0.1'), 'listening')
  const cutAll = () => {
    for (const cut of connections) cut()
  }
  onTestFinished(() => {
    listener.close()
    cutAll()
  })
  url.port = String(listener.address().port)
  return { url: url.href, cutAll }
}

/** Splits a socket's bytes into frames. `measure` gives the length of the first, or 0 if it has not all arrived. */
export async function* framesOf(socket, measure: (bytes: Buffer) => number) {
  let bytes = Buffer.alloc(0)
  try {
    for await (const chunk of socket) {
      bytes = Buffer.concat([bytes, chunk])
      for (let length = measure(bytes); length > 0; length = measure(bytes)) {
        yield bytes.subarray(0, length)
        bytes = bytes.subarray(length)
      }
    }
  } catch {
    // The connection was cut.
  }
}
