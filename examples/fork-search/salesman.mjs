// A session program: one JSON line in for each prompt, and one out with the result.
import { createHash } from 'node:crypto'
import { createInterface } from 'node:readline'

let tour = []

const distance = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1])
const city = (index) => tour[index % tour.length]

/** Forks share the state of Math.random, so chance must come from the seed that each is given. */
function chance(seed) {
  let draws = 0
  return () => createHash('sha256').update(`${seed} ${draws++}`).digest().readUInt32BE() / 2 ** 32
}

/** Reverses stretches of the tour at random, and keeps each change that shortens it. */
function improve(tries, random) {
  for (let left = tries; left > 0; left--) {
    const [i, j] = [random(), random()].map((draw) => Math.floor(draw * tour.length)).sort((a, b) => a - b)
    const before = distance(city(i), city(i + 1)) + distance(city(j), city(j + 1))
    const after = distance(city(i), city(j)) + distance(city(i + 1), city(j + 1))
    if (after < before) tour.splice(i + 1, j - i, ...tour.slice(i + 1, j + 1).reverse())
  }
}

for await (const line of createInterface({ input: process.stdin })) {
  const { prompt, turn, env } = JSON.parse(line)
  for (const [, verb, count] of prompt.matchAll(/(cities|improve) (\d+)/g)) {
    const random = chance(verb === 'cities' ? 'the map' : `${env.COPPICE_SEED} ${turn}`)
    if (verb === 'cities') tour = Array.from({ length: Number(count) }, () => [random(), random()])
    else improve(Number(count), random)
  }
  const length = tour.reduce((sum, each, index) => sum + distance(each, city(index + 1)), 0)
  console.log(JSON.stringify({ type: 'result', output: length }))
}
