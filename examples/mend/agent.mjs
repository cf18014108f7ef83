// A coding agent with no model. It tries every one-word change to its node's source file, keeps the change that fails
// the fewest tests, and goes on until none fails or nothing helps.
import { spawnSync } from 'node:child_process'
import { readFileSync, writeFileSync } from 'node:fs'

const source = `src/${process.env.COPPICE_NODE_ID}.mjs`
const tests = `test/${process.env.COPPICE_NODE_ID}.mjs`

const LOOK_ALIKES = [
  ['===', '!=='],
  ['<', '<=', '>', '>='],
  ['&&', '||'],
  ['+', '-'],
  ['*', '/', '%'],
  ['floor', 'ceil', 'round'],
]

function* mutantsOf(code) {
  for (const { 0: word, index } of code.matchAll(/(?<=[ .])[^ .(]+(?=[ (])/g)) {
    for (const other of LOOK_ALIKES.find((words) => words.includes(word)) ?? []) {
      if (other === word) continue
      yield { change: `${word} to ${other}`, code: code.slice(0, index) + other + code.slice(index + word.length) }
    }
  }
}

function failuresOf(code) {
  writeFileSync(source, code)
  const { stdout } = spawnSync(process.execPath, ['--test-reporter=tap', tests], { encoding: 'utf8', timeout: 10_000 })
  return Number(stdout.match(/^# fail (\d+)/m)?.[1] ?? Number.POSITIVE_INFINITY)
}

function bestMutantOf(current) {
  let best = current
  for (const mutant of mutantsOf(current.code)) {
    const failures = failuresOf(mutant.code)
    if (failures < best.failures) best = { ...mutant, failures }
    if (failures === 0) break
  }
  return best
}

const original = readFileSync(source, 'utf8')
let current = { code: original, failures: failuresOf(original) }
while (current.failures > 0) {
  const best = bestMutantOf(current)
  if (best === current) break
  console.log(`Changed ${best.change}: ${best.failures} failing.`)
  current = best
}
writeFileSync(source, current.code)
