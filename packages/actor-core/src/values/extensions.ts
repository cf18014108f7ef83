import { Decoder, ExtensionCodec } from '@msgpack/msgpack'
import { checkFraming } from './framing.js'

/**
 * msgpack extension types for what plain msgpack would change or lose. The numbers are stored: never reuse one.
 * Values that JSON can hold need none of them, bar `pairs` for a `__proto__` key and `utf16` for odd strings.
 */
export const EXTENSION = {
  undefined: 0,
  negativeZero: 1,
  bigint: 2,
  utf16: 3,
  date: 4,
  buffer: 5,
  map: 6,
  set: 7,
  pairs: 8,
  barePairs: 9,
} as const

/** An encoder or a decoder keeps its last buffer, so a shared one is used only for values below this size. */
export const SMALL_BYTES = 16 * 1024

const extensionCodec = new ExtensionCodec()
const sharedDecoder = new Decoder({ extensionCodec })

/** Extensions hold msgpack of their own, but no more levels of it than a value may have. */
const MAX_EXTENSION_DEPTH = 66
let depth = 0

/** Reads msgpack with our extensions. The result never aliases `bytes`. */
export function decodeWire(bytes: Uint8Array): unknown {
  if (depth >= MAX_EXTENSION_DEPTH) throw new RangeError('extensions are nested too deeply')
  checkFraming(bytes)
  depth++
  try {
    const decoder = bytes.length < SMALL_BYTES ? sharedDecoder : new Decoder({ extensionCodec })
    // A plain Uint8Array, since slices of a Buffer would decode as Buffers.
    return decoder.decode(new Uint8Array(bytes))
  } finally {
    depth--
  }
}

const pairsIn = (data: Uint8Array) => decodeWire(data) as [string, unknown][]

const decoders: Record<keyof typeof EXTENSION, (data: Uint8Array) => unknown> = {
  undefined: () => undefined,
  negativeZero: () => -0,
  bigint: (data) => BigInt(Buffer.from(data).toString()),
  utf16: (data) => Buffer.from(data).toString('utf16le'),
  date: (data) => new Date(decodeWire(data) as number),
  buffer: (data) => Buffer.from(data),
  map: (data) => new Map(pairsIn(data)),
  set: (data) => new Set(decodeWire(data) as unknown[]),
  // `fromEntries` defines own properties, so `__proto__` stays a key and never becomes the prototype.
  pairs: (data) => Object.fromEntries(pairsIn(data)),
  barePairs: (data) => Object.setPrototypeOf(Object.fromEntries(pairsIn(data)), null),
}

for (const [name, type] of Object.entries(EXTENSION)) {
  extensionCodec.register({ type, encode: () => null, decode: decoders[name as keyof typeof EXTENSION] })
}
