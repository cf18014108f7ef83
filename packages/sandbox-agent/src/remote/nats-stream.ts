import { Duplex } from 'node:stream'
import { setTimeout as delay } from 'node:timers/promises'
import { type Bus, hasCode } from '@coppice/actor-core'

const MAX_PIECE_BYTES = 512 * 1024
const HEADER_BYTES = 6
const REPLY_WITHIN_MS = 5_000
const RETRY_MS = 100
const HEARTBEAT_MS = 1_000
/** NATS says at once that nobody listens, which for this long means a dead process, and not one that is reconnecting. */
const ABSENT_FOR_MS = 5_000
/** A peer that listens and does not answer may only be busy. */
const SILENT_FOR_MS = 60_000

/**
 * A byte stream between two subjects, which loses and repeats nothing although NATS may. Each piece is a numbered request,
 * sent again until it is answered. The stream is destroyed when the other end has gone.
 */
export class NatsStream extends Duplex {
  readonly #bus: Bus
  readonly #peer: string
  readonly #unsubscribe: () => void
  readonly #heartbeat: NodeJS.Timeout
  #sent = 0
  #received = 0

  constructor(bus: Bus, own: string, peer: string) {
    super()
    this.#bus = bus
    this.#peer = peer
    this.#unsubscribe = bus.subscribe(own, undefined, ({ data, respond }) => {
      const piece = Buffer.from(data)
      if (piece.length >= HEADER_BYTES && piece.readUIntBE(0, HEADER_BYTES) === this.#received + 1) {
        this.#received++
        if (piece.length > HEADER_BYTES) this.push(piece.subarray(HEADER_BYTES))
      }
      respond?.(new Uint8Array())
    })
    // An empty line would upset the reader, and an empty piece never reaches it.
    this.#heartbeat = setInterval(() => this.writableLength === 0 && this.write(Buffer.alloc(0)), HEARTBEAT_MS)
  }

  override _read(): void {}

  override _writev(chunks: { chunk: Buffer }[], done: (error?: Error) => void): void {
    this.#sendAll(Buffer.concat(chunks.map(({ chunk }) => chunk))).then(() => done(), done)
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    clearInterval(this.#heartbeat)
    this.#unsubscribe()
    done(error)
  }

  async #sendAll(bytes: Buffer): Promise<void> {
    const size = Math.min(MAX_PIECE_BYTES, this.#bus.maxMessageBytes - HEADER_BYTES)
    for (let start = 0; start === 0 || start < bytes.length; start += size) {
      const header = Buffer.alloc(HEADER_BYTES)
      header.writeUIntBE(++this.#sent, 0, HEADER_BYTES)
      await this.#deliver(Buffer.concat([header, bytes.subarray(start, start + size)]))
    }
  }

  async #deliver(piece: Buffer): Promise<void> {
    const startedAt = performance.now()
    for (let absentMs = 0; !this.destroyed; await delay(RETRY_MS)) {
      try {
        return void (await this.#bus.request(this.#peer, piece, REPLY_WITHIN_MS))
      } catch (error) {
        absentMs = hasCode(error, 'NO_RESPONDERS') ? absentMs + RETRY_MS : 0
        if (absentMs >= ABSENT_FOR_MS || performance.now() - startedAt > SILENT_FOR_MS) throw error
      }
    }
  }
}
