import { decodeEvents } from '@coppice/supervisor/record/decode-events'
import { decode, encode } from '@msgpack/msgpack'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { seed } from '#support/seed'

test(`events decode as the msgpack library decodes them (SEED=${seed})`, () => {
  const text = fc.oneof(fc.string(), fc.string({ unit: 'binary' }), fc.string({ minLength: 250, maxLength: 260 }))
  const key = text.filter((each) => each !== '__proto__')
  const values = [
    text,
    fc.maxSafeInteger(),
    fc.integer({ min: -200, max: 70_000 }),
    fc.double(),
    fc.boolean(),
    fc.constant(null),
  ]
  const event = fc.object({ key, values, maxKeys: 20, maxDepth: 1 })
  fc.assert(
    fc.property(fc.array(event), (events) => {
      const stored = events.map((each) => encode(each))
      expect(decodeEvents(Buffer.concat(stored))).toStrictEqual(stored.map((bytes) => decode(bytes)))
    }),
    { seed },
  )
})

test('an event that is cut short is refused', () => {
  const bytes = Buffer.from(encode({ type: 'started', at: 2 ** 40, why: 'x'.repeat(40), node: '12' }))
  for (let end = 1; end < bytes.length; end++) expect(() => decodeEvents(bytes.subarray(0, end))).toThrow()
})
