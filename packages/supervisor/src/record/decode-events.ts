// Decodes many events at once, in half the time that the msgpack library takes. A journal is mostly small maps, whole
// numbers and the same few words, and only those are read here. Every other value is left to the library.

import { Decoder } from '@msgpack/msgpack'
import type { Stored } from './events.js'

const library = new Decoder()

/** Keys and short values that were read lately, by their hash. One that comes again is then not allocated again. */
const recentKeys: string[] = new Array(1_024).fill('')
const recentWords: string[] = new Array(1_024).fill('')

/** By first byte: the length of nil, false, true, the floats and the signed integers. */
const FIXED_LENGTHS: Record<number, number | undefined> = {
  ...{ 192: 1, 194: 1, 195: 1 },
  ...{ 202: 5, 203: 9 },
  ...{ 208: 2, 209: 3, 210: 5, 211: 9 },
}

class EventDecoder {
  readonly #bytes: Buffer
  readonly #view: DataView
  #at = 0

  constructor(bytes: Buffer) {
    this.#bytes = bytes
    this.#view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length)
  }

  all(): Stored[] {
    const events: unknown[] = []
    while (this.#at < this.#bytes.length) events.push(this.#value())
    return events as Stored[]
  }

  #value(): unknown {
    const start = this.#at++
    const head = this.#view.getUint8(start)
    if (head < 0x80) return head
    if (head < 0x90) return this.#map(head & 0x0f)
    if (head < 0xa0) return this.#array(head & 0x0f)
    if (head < 0xc0) return this.#word(start, head & 0x1f, recentWords)
    if (head >= 0xcc && head <= 0xce) return this.#unsigned(1 << (head - 0xcc))
    if (head === 0xcf) return this.#unsigned(4) * 2 ** 32 + this.#unsigned(4)
    return this.#uncommon(start, head)
  }

  #uncommon(start: number, head: number): unknown {
    if (head === 0xdc || head === 0xdd) return this.#array(this.#unsigned(2 << (head - 0xdc)))
    if (head === 0xde || head === 0xdf) return this.#map(this.#unsigned(2 << (head - 0xde)))
    if (head >= 0xd9 && head <= 0xdb) {
      const length = this.#unsigned(1 << (head - 0xd9))
      return this.#byLibrary(start, this.#at + length)
    }
    const length = head >= 0xe0 ? 1 : FIXED_LENGTHS[head]
    // Lua writes neither binary nor extension types.
    if (length === undefined) throw new RangeError(`An event has a value of msgpack type ${head}.`)
    return this.#byLibrary(start, start + length)
  }

  #byLibrary(start: number, end: number): unknown {
    this.#at = end
    return library.decode(this.#bytes.subarray(start, end))
  }

  #unsigned(length: number): number {
    const at = this.#at
    this.#at += length
    return length === 1 ? this.#view.getUint8(at) : length === 2 ? this.#view.getUint16(at) : this.#view.getUint32(at)
  }

  #map(size: number): object {
    const map: Record<string, unknown> = {}
    for (let left = size; left > 0; left--) {
      const head = this.#view.getUint8(this.#at)
      const key = (head >> 5 === 5 ? this.#word(this.#at, head & 0x1f, recentKeys) : this.#value()) as string
      if (key === '__proto__') throw new RangeError('An event has the key __proto__.')
      map[key] = this.#value()
    }
    return map
  }

  #array(size: number): unknown[] {
    const items: unknown[] = []
    while (items.length < size) items.push(this.#value())
    return items
  }

  #word(start: number, length: number, cache: string[]): unknown {
    const bytes = this.#bytes
    const from = start + 1
    const end = from + length
    let hash = length
    for (let at = from; at < end; at++) {
      const byte = this.#view.getUint8(at)
      if (byte >= 0x80) return this.#byLibrary(start, end)
      hash = (hash * 31 + byte) & 1_023
    }
    this.#at = end
    const recent = cache[hash] as string
    let same = 0
    while (same < recent.length && recent.charCodeAt(same) === bytes[from + same]) same++
    if (same === length && recent.length === length) return recent
    let word = ''
    for (let at = from; at < end; at++) word += String.fromCharCode(bytes[at] as number)
    // V8 sets a property fastest by the very string that it keeps as that property's name.
    if (cache === recentKeys) word = Object.keys({ [word]: 0 })[0] as string
    cache[hash] = word
    return word
  }
}

/** `bytes` has the events one after another, each as it is stored. */
export const decodeEvents = (bytes: Buffer): Stored[] => new EventDecoder(bytes).all()
