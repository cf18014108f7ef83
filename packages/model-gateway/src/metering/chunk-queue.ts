/** The part of a stream's reader that metering uses. */
export interface ChunkReader {
  read(): Promise<{ done: false; value: Uint8Array } | { done: true }>
  cancel(reason?: unknown): Promise<void>
}

/** The bytes of a reply that have come and have not been read. It has one reader, and each read takes all that there is. */
export class ChunkQueue implements ChunkReader {
  readonly #onCancel: (reason: unknown) => void
  #chunks: Buffer[] = []
  #ending: 'ended' | { error: unknown } | undefined
  #wake: (() => void) | undefined

  constructor(onCancel: (reason: unknown) => void) {
    this.#onCancel = onCancel
  }

  push(chunk: Buffer): void {
    if (this.#ending) return
    this.#chunks.push(chunk)
    this.#wake?.()
  }

  end(): void {
    this.#ending ??= 'ended'
    this.#wake?.()
  }

  /** What came before is still read first. */
  fail(error: unknown): void {
    this.#ending ??= { error }
    this.#wake?.()
  }

  async read(): ReturnType<ChunkReader['read']> {
    if (this.#chunks.length === 0 && !this.#ending) await new Promise<void>((resolve) => (this.#wake = resolve))
    if (this.#chunks.length > 0) return { done: false, value: Buffer.concat(this.#chunks.splice(0)) }
    if (typeof this.#ending === 'object') throw this.#ending.error
    return { done: true }
  }

  async cancel(reason?: unknown): Promise<void> {
    this.#chunks = []
    this.end()
    this.#onCancel(reason)
  }

  async text(): Promise<string> {
    const all: Uint8Array[] = []
    for (let next = await this.read(); !next.done; next = await this.read()) all.push(next.value)
    return new TextDecoder().decode(Buffer.concat(all))
  }
}
