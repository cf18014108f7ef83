/** For the msgpack types 0xc0 to 0xdf: bytes of length, fixed bytes that follow, and items for each unit of length. */
// biome-ignore format: a table
const LAYOUTS: [lengthBytes: number, fixedBytes: number, itemsEach: number][] = [
  [0, 0, 0], [0, 0, 0], [0, 0, 0], [0, 0, 0],             // nil, unused, false, true
  [1, 0, 0], [2, 0, 0], [4, 0, 0],                        // bin
  [1, 1, 0], [2, 1, 0], [4, 1, 0],                        // ext
  [0, 4, 0], [0, 8, 0],                                   // float
  [0, 1, 0], [0, 2, 0], [0, 4, 0], [0, 8, 0],             // uint
  [0, 1, 0], [0, 2, 0], [0, 4, 0], [0, 8, 0],             // int
  [0, 2, 0], [0, 3, 0], [0, 5, 0], [0, 9, 0], [0, 17, 0], // fixext
  [1, 0, 0], [2, 0, 0], [4, 0, 0],                        // str
  [2, 0, 1], [4, 0, 1],                                   // array
  [2, 0, 2], [4, 0, 2],                                   // map
]

/**
 * Throws if msgpack promises more than it holds. The decoder allocates each array as soon as it reads its length,
 * and limits lengths only one by one, so a small message of nested arrays could otherwise use up all memory.
 */
export function checkFraming(bytes: Uint8Array): void {
  let at = 0
  for (let owed = 1; owed > 0; owed--) {
    if (owed > bytes.length - at) throw new RangeError('it ends too soon')
    const type = bytes[at++] as number
    if (type < 0x80 || type >= 0xe0) continue
    if (type < 0x90) owed += 2 * (type & 0x0f)
    else if (type < 0xa0) owed += type & 0x0f
    else if (type < 0xc0) at += type & 0x1f
    else {
      const [lengthBytes, fixedBytes, itemsEach] = LAYOUTS[type - 0xc0] as (typeof LAYOUTS)[number]
      let length = 0
      for (let read = 0; read < lengthBytes; read++) length = length * 256 + (bytes[at++] ?? 0)
      at += fixedBytes + (itemsEach === 0 ? length : 0)
      owed += itemsEach * length
    }
  }
}
