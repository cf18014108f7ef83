/** Cuts bytes into lines, and never holds more than `maxBytes` of one. */
export class Lines {
  readonly #maxBytes: number
  #parts: Buffer[] = []
  #bytes = 0

  constructor(maxBytes: number) {
    this.#maxBytes = maxBytes
  }

  /** The lines that `chunk` completes. Throws a RangeError at one that is too long. */
  feed(chunk: Buffer): string[] {
    const lines: string[] = []
    let start = 0
    for (let end = chunk.indexOf(10); end >= 0; end = chunk.indexOf(10, start)) {
      this.#keep(chunk.subarray(start, end))
      lines.push(this.rest())
      start = end + 1
    }
    this.#keep(chunk.subarray(start))
    return lines
  }

  /** Takes the unfinished line. */
  rest(): string {
    const line = Buffer.concat(this.#parts).toString()
    this.#parts = []
    this.#bytes = 0
    return line
  }

  #keep(part: Buffer): void {
    this.#bytes += part.length
    if (this.#bytes > this.#maxBytes) throw new RangeError(`a line is longer than ${this.#maxBytes / 2 ** 20} MiB`)
    this.#parts.push(part)
  }
}
