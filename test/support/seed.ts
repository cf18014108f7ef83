import { randomInt } from 'node:crypto'

/** The seed of a property test: `SEED` if it is set, and a new one otherwise. Put it in the test's title. */
export const seed = Number(process.env.SEED ?? randomInt(2 ** 31))

/** Numbers from 0 up to 1 that depend on the seed alone. */
export function seededRandom(from: number) {
  let state = from
  return () => {
    state = (state + 0x9e3779b9) | 0
    let mixed = Math.imul(state ^ (state >>> 16), 0x21f0aaad)
    mixed = Math.imul(mixed ^ (mixed >>> 15), 0x735a2d97)
    return ((mixed ^ (mixed >>> 15)) >>> 0) / 2 ** 32
  }
}
