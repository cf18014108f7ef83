// The gateway's side of a program's connection: a request's body in, and a reply out.
import type { IncomingMessage, ServerResponse } from 'node:http'
import { NOT_RELAYED } from './metering/relay.js'
import { redact } from './metering/secrets.js'

const MAX_REQUEST_BYTES = 64 * 2 ** 20
const WITHHELD_HEADERS = new Set([...NOT_RELAYED, 'set-cookie', 'location'])

/** Gives nothing if the body is too large, and then reads no more of it. */
export function readBody(incoming: IncomingMessage): Promise<Buffer | undefined> {
  return new Promise((resolve, reject) => {
    if (Number(incoming.headers['content-length']) > MAX_REQUEST_BYTES) return resolve(undefined)
    const chunks: Buffer[] = []
    let bytes = 0
    incoming.on('error', reject).on('end', () => resolve(Buffer.concat(chunks)))
    incoming.on('data', (chunk: Buffer) => {
      bytes += chunk.length
      if (bytes <= MAX_REQUEST_BYTES) return void chunks.push(chunk)
      incoming.pause()
      resolve(undefined)
    })
  })
}

/** Resolves when the program can take more, or has gone. */
const drained = (outgoing: ServerResponse) =>
  new Promise<void>((resolve) => {
    function stop(): void {
      outgoing.off('drain', stop).off('close', stop)
      resolve()
    }
    outgoing.on('drain', stop).on('close', stop)
  })

/** Rejects if the reply is cut. */
export async function sendReply(response: Response, outgoing: ServerResponse, keys: string[]): Promise<void> {
  const headers: string[] = outgoing.req.complete ? [] : ['connection', 'close']
  for (const [name, value] of response.headers) if (!WITHHELD_HEADERS.has(name)) headers.push(name, redact(value, keys))
  outgoing.writeHead(response.status, headers)
  const reader = response.body?.getReader()
  if (!reader) return void outgoing.end()
  // The headers share a write with the first of the body if that has come, and do not wait for it if it has not.
  const flushing = setImmediate(() => outgoing.flushHeaders())
  try {
    for (let next = await reader.read(); !next.done; next = await reader.read()) {
      clearImmediate(flushing)
      if (outgoing.destroyed) return await reader.cancel()
      if (!outgoing.write(next.value)) await drained(outgoing)
    }
    outgoing.end()
  } catch (error) {
    // A program must see that the call was taken, and all that came before the cut.
    outgoing.flushHeaders()
    outgoing.socket?.uncork()
    throw error
  } finally {
    clearImmediate(flushing)
  }
}
