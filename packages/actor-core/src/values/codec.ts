import { Encoder, ExtData } from '@msgpack/msgpack'
import { InputError } from '../errors.js'
import { decodeWire, EXTENSION, SMALL_BYTES } from './extensions.js'
import { formatPath } from './path.js'

const MAX_VALUE_BYTES = 64 * 1024 * 1024
const MAX_NESTING = 64
/** Room for msgpack's own framing, so that a string of exactly the limit is accepted. */
const FRAMING_BYTES = 1024

const NO_BYTES = new Uint8Array()
const sharedEncoder = new Encoder()

/** msgpack's UTF-8 would replace a lone surrogate, and its decoder would drop a leading byte-order mark. */
const survivesUtf8 = (text: string) => text.isWellFormed() && text.charCodeAt(0) !== 0xfeff

/** One walk over a value, which either turns it into what msgpack keeps exactly, or refuses it. */
class Walk {
  readonly #what: string
  readonly #path: PropertyKey[] = []
  readonly #ancestors: object[] = []
  /** A lower bound on the encoded size, so that an enormous value is refused before it is encoded. */
  #bytes = 0

  constructor(what: string) {
    this.#what = what
  }

  encode(value: unknown): Uint8Array {
    const bytes = this.#pack(this.#lower(value))
    this.#checkSize(bytes.length)
    return bytes
  }

  #pack(lowered: unknown): Uint8Array {
    return this.#bytes < SMALL_BYTES ? sharedEncoder.encode(lowered) : new Encoder().encodeSharedRef(lowered)
  }

  #lower(value: unknown): unknown {
    this.#count(1)
    switch (typeof value) {
      case 'boolean':
        return value
      case 'number':
        return Object.is(value, -0) ? new ExtData(EXTENSION.negativeZero, NO_BYTES) : value
      case 'string':
        this.#count(value.length)
        return survivesUtf8(value) ? value : new ExtData(EXTENSION.utf16, Buffer.from(value, 'utf16le'))
      case 'undefined':
        return new ExtData(EXTENSION.undefined, NO_BYTES)
      case 'bigint':
        return new ExtData(EXTENSION.bigint, Buffer.from(value.toString()))
      case 'object':
        return value === null ? null : this.#lowerObject(value)
      default:
        return this.#refuse(`is a ${typeof value}`)
    }
  }

  #lowerObject(value: object): unknown {
    const prototype = Object.getPrototypeOf(value)
    if (prototype === Date.prototype) return new ExtData(EXTENSION.date, this.#pack((value as Date).getTime()))
    if (prototype === Uint8Array.prototype || prototype === Buffer.prototype) {
      this.#count((value as Uint8Array).length)
      return Buffer.isBuffer(value) ? new ExtData(EXTENSION.buffer, value) : value
    }
    if (this.#ancestors.includes(value)) this.#refuse('refers back to itself')
    if (this.#ancestors.push(value) > MAX_NESTING) this.#refuse(`is nested more than ${MAX_NESTING} levels deep`)
    const lowered = this.#lowerContainer(value, prototype)
    this.#ancestors.pop()
    return lowered
  }

  #lowerContainer(value: object, prototype: unknown): unknown {
    switch (prototype) {
      case Array.prototype:
        return this.#lowerItems(value as unknown[])
      case Set.prototype:
        return new ExtData(EXTENSION.set, this.#pack(this.#lowerItems([...(value as Set<unknown>)])))
      case Map.prototype:
        return this.#lowerPairs(EXTENSION.map, [...(value as Map<unknown, unknown>)])
      case Object.prototype:
      case null:
        return this.#lowerRecord(value as Record<string, unknown>, prototype === null)
      default:
        return this.#refuse(`is an instance of ${value.constructor?.name || 'a class'}`)
    }
  }

  #lowerItems(items: unknown[]): unknown[] {
    const lowered: unknown[] = []
    for (let index = 0; index < items.length; index++) {
      if (!(index in items)) this.#refuse(`is an array with a hole at ${index}`)
      lowered.push(this.#lowerAt(index, items[index]))
    }
    return lowered
  }

  #lowerRecord(record: Record<string, unknown>, bare: boolean): unknown {
    if (Object.getOwnPropertySymbols(record).some((key) => Object.prototype.propertyIsEnumerable.call(record, key))) {
      this.#refuse('has a symbol as a key')
    }
    const keys = Object.keys(record)
    if (bare || keys.some((key) => key === '__proto__' || !survivesUtf8(key))) {
      return this.#lowerPairs(bare ? EXTENSION.barePairs : EXTENSION.pairs, Object.entries(record))
    }
    const lowered: Record<string, unknown> = {}
    for (const key of keys) {
      this.#count(key.length)
      lowered[key] = this.#lowerAt(key, record[key])
    }
    return lowered
  }

  #lowerPairs(type: number, pairs: [unknown, unknown][]): ExtData {
    const lowered = pairs.map(([key, value], index) => {
      const place = typeof key === 'string' ? key : index
      return [this.#lowerAt(place, key), this.#lowerAt(place, value)]
    })
    return new ExtData(type, this.#pack(lowered))
  }

  #lowerAt(key: PropertyKey, value: unknown): unknown {
    this.#path.push(key)
    const lowered = this.#lower(value)
    this.#path.pop()
    return lowered
  }

  #count(bytes: number): void {
    this.#bytes += bytes
    this.#checkSize(this.#bytes)
  }

  #checkSize(bytes: number): void {
    if (bytes <= MAX_VALUE_BYTES + FRAMING_BYTES) return
    throw new InputError(
      'VALUE_TOO_LARGE',
      `${this.#what} is larger than the limit of 64 MiB. Keep it in a file or an object store, and pass its name.`,
    )
  }

  #refuse(problem: string): never {
    throw new InputError(
      'INVALID_VALUE',
      `${this.#what} cannot be stored: ${formatPath(this.#path) || 'it'} ${problem}. ` +
        'Use plain objects, arrays, primitives, Date, Map, Set, Uint8Array or Buffer.',
    )
  }
}

/**
 * Encodes a value as msgpack so that `decodeValue` gives back its equal, or throws with the path of the part
 * that would not survive. `what` opens the error's message: "The output of square".
 */
export function encodeValue(value: unknown, what = 'The value'): Uint8Array {
  return new Walk(what).encode(value)
}

export const decodeValue = decodeWire
