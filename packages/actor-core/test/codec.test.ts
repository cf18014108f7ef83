import { isDeepStrictEqual } from 'node:util'
import { decodeValue, encodeValue } from '@coppice/actor-core'
import { decode, ExtData, encode } from '@msgpack/msgpack'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { seed } from '#support/seed'

const roundTrip = (value) => decodeValue(encodeValue(value))
const nested = (levels, wrap = (inner) => [inner]) => Array.from({ length: levels }).reduce(wrap, 1)

test(`any value comes back as it went in (SEED=${seed})`, () => {
  const text = fc.oneof(
    fc.string({ unit: 'binary' }),
    fc.constantFrom('__proto__', '\ud800', `\ufeff${'x'.repeat(300)}`),
  )
  const values = fc.anything({
    key: text,
    values: [
      text,
      fc.double(),
      fc.maxSafeInteger(),
      fc.boolean(),
      fc.constantFrom(null, undefined),
      fc.uint8Array(),
      fc.date({ noInvalidDate: true }),
    ],
    withBigInt: true,
    withMap: true,
    withSet: true,
    withNullPrototype: true,
  })
  fc.assert(
    fc.property(values, (value) => isDeepStrictEqual(roundTrip(value), value)),
    { seed, numRuns: 1000 },
  )
})

test.each([
  ['a __proto__ key', JSON.parse('{"a":{"__proto__":{"admin":true}}}')],
  ['negative zero', -0],
  ['an undefined property', { a: undefined }],
  ['a Buffer', Buffer.from('abc')],
  ['a lone surrogate in a long string', `${'x'.repeat(500)}\udc00`],
  ['64 levels of arrays', nested(64)],
  ['64 levels of maps', nested(64, (inner) => new Map([['k', inner]]))],
])('%s survives', (_, value) => {
  expect(isDeepStrictEqual(roundTrip(value), value)).toBe(true)
})

test('what JSON can hold is plain msgpack', () => {
  const value = { a: [1, 2.5, 'é', null, true], b: {} }
  expect(decode(encodeValue(value))).toEqual(value)
})

const circular = { list: [] }
circular.list.push(circular)

test.each([
  [{ files: [1, { 'on done': () => {} }] }, 'files[1]["on done"] is a function'],
  [{ at: new URL('http://localhost') }, 'at is an instance of URL'],
  [[new Error('x')], '[0] is an instance of Error'],
  [new Map([['k', Symbol()]]), 'k is a symbol'],
  [{ [Symbol()]: 1 }, 'it has a symbol as a key'],
  [{ a: new Array(2) }, 'a is an array with a hole at 0'],
  [circular, 'list[0] refers back to itself'],
  [nested(65), 'is nested more than 64 levels deep'],
])('a value that would not survive is refused with its path (%#)', (value, message) => {
  expect(() => encodeValue(value)).toThrow(
    expect.objectContaining({ code: 'INVALID_VALUE', message: expect.stringContaining(message) }),
  )
})

test('64 MiB is accepted, and more is refused', () => {
  expect(roundTrip(new Uint8Array(64 * 2 ** 20)).length).toBe(64 * 2 ** 20)
  expect(() => encodeValue(new Uint8Array(65 * 2 ** 20))).toThrow(/limit of 64 MiB/)
  expect(() => encodeValue('é'.repeat(33 * 2 ** 20))).toThrow(/limit of 64 MiB/)
})

test('a small value that shares its way to terabytes is refused without being expanded', () => {
  const bomb = Array.from({ length: 30 }).reduce((inner) => [inner, inner], 'x'.repeat(1000))
  expect(() => encodeValue(bomb)).toThrow(/limit of 64 MiB/)
})

test('msgpack that promises more than it holds is refused before anything is allocated', () => {
  expect(() => decodeValue(Buffer.alloc(900_000, Buffer.from([0xdc, 0xff, 0xff])))).toThrow(/ends too soon/)
  const sets = Array.from({ length: 500 }).reduce((inner) => encode([new ExtData(7, inner)]), encode([]))
  expect(() => decodeValue(sets)).toThrow(/nested too deeply/)
})
