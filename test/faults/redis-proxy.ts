import { randomUUID } from 'node:crypto'
import { decode } from '@msgpack/msgpack'
import { framesOf, openProxy } from './proxy'

/** The arguments of the first command in `bytes`, and its length; nothing if it has not all arrived. */
function parseCommand(bytes) {
  let at = 0
  const readLength = () => {
    const end = bytes.indexOf('\r\n', at)
    const length = end < 0 ? Number.NaN : Number(bytes.toString('latin1', at + 1, end))
    at = end + 2
    return length
  }
  const args = []
  for (const count = readLength(); args.length !== count; ) {
    const length = readLength()
    if (!(at + length + 2 <= bytes.length)) return undefined
    args.push(bytes.subarray(at, at + length))
    at += length + 2
  }
  return { args, length: at }
}

function operationsIn(frame) {
  const [command, , keyCount, key, , , ops] = parseCommand(frame).args
  // The script that stores a blob has the run's key too, and one more.
  const isCommit = /^eval/i.test(command) && String(keyCount) === '1' && /:run:\{.*\}$/.test(key) && ops
  return isCommit ? decode(ops) : undefined
}

/**
 * Lets a test stand on either side of a commit. `traps.before(ops)` is asked before Redis sees a batch;
 * `traps.after(ops)` once Redis has applied it, and before its sender hears. If one says true, the connection is cut.
 */
export async function openRedisProxy(redisUrl) {
  const traps = { before: undefined, after: undefined }
  const proxy = await openProxy(redisUrl, async (client, server, cut) => {
    let withhold: ((chunk: Buffer) => void) | undefined
    server.on('data', (chunk) => (withhold ? withhold(chunk) : client.write(chunk)))

    /** Sends a command, and keeps back all replies up to its own. An ECHO behind it shows where that ends. */
    const sendAndWithhold = (frame) =>
      new Promise<Buffer>((resolve) => {
        const mark = `$36\r\n${randomUUID()}\r\n`
        let replies = Buffer.alloc(0)
        withhold = (chunk) => {
          replies = Buffer.concat([replies, chunk])
          if (replies.includes(mark)) resolve(replies.subarray(0, -mark.length))
        }
        server.write(Buffer.concat([frame, Buffer.from(`*2\r\n$4\r\nECHO\r\n${mark}`)]))
      })

    for await (const frame of framesOf(client, (bytes) => parseCommand(bytes)?.length ?? 0)) {
      const ops = (traps.before || traps.after) && operationsIn(frame)
      if (ops && (await traps.before?.(ops))) return cut()
      if (!ops || !traps.after) {
        server.write(frame)
        continue
      }
      const replies = await sendAndWithhold(frame)
      if (!replies.includes('-NOSCRIPT') && (await traps.after?.(ops))) return cut()
      withhold = undefined
      client.write(replies)
    }
  })
  return { ...proxy, traps }
}
