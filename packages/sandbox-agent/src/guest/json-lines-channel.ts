import type { Duplex } from 'node:stream'
import { Lines } from './lines.js'
import { failure } from './protocol.js'

const MAX_FRAME_BYTES = 64 * 2 ** 20
/** A peer that has left this much unread is not going to read it. */
const MAX_UNREAD_BYTES = 4 * MAX_FRAME_BYTES

/**
 * JSON lines over a stream that can be swapped for another. CRIU cannot save a connection that leaves the box, so there
 * is none during a checkpoint; what is sent meanwhile waits here.
 */
export class JsonLinesChannel<Out> {
  readonly #receive: (frame: unknown) => void
  #stream: Duplex | undefined
  #unsent: string[] = []

  /** If `receive` throws, the stream is destroyed. */
  constructor(receive: (frame: unknown) => void) {
    this.#receive = receive
  }

  attach(stream: Duplex): void {
    const lines = new Lines(MAX_FRAME_BYTES)
    stream.on('data', (chunk: Buffer) => {
      try {
        for (const line of lines.feed(chunk)) this.#receive(JSON.parse(line))
      } catch (error) {
        stream.destroy(error as Error)
      }
    })
    this.#stream = stream
    for (const line of this.#unsent.splice(0)) stream.write(line)
  }

  /** Stops writing to the stream. What still comes from it is received. */
  detach(): void {
    this.#stream = undefined
  }

  send(frame: Out): void {
    const line = `${JSON.stringify(frame)}\n`
    if (Buffer.byteLength(line) > MAX_FRAME_BYTES) {
      throw failure('VALUE_TOO_LARGE', 'That is too large for one message to a box. Write it to a file there instead.')
    }
    if (!this.#stream) this.#unsent.push(line)
    else if (this.#stream.writableLength > MAX_UNREAD_BYTES) this.#stream.destroy(new Error('it has stopped reading'))
    else this.#stream.write(line)
  }
}
