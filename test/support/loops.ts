import { runLoop } from 'coppice'
import { expect } from 'vitest'
import { ORACLE, tracesOf } from './sandboxes'

export const oracle = { name: 'oracle', box: ORACLE }
export const BOTH = { sessionContinuity: true, forkFanout: true }

/** Adds a letter to the session's memory and to a file, and gives both. */
export const add = (letter) => `memory.s = (memory.s ?? '') + '${letter}'; fs.appendFileSync('s', '${letter}')
  return memory.s + '/' + fs.readFileSync('s', 'utf8')`
export const refine = (letter, more = {}) => ({ type: 'refine', prompt: add(letter), ...more })
export const fanout = (letters, more = {}) => ({
  type: 'fanout',
  branches: [...letters].map((each) => ({ prompt: add(each) })),
  ...more,
})

/** Runs these moves and then stops. However the loop ends, it must leave nothing. */
export async function play(host, moves, options = {}) {
  const queue = [...moves]
  const driver = { next: () => queue.shift() ?? { type: 'stop' }, keep: options.keep }
  const { keep: _, ...rest } = options
  try {
    return await runLoop({ hosts: [host], task: 'task', agents: [oracle], driver, ...rest })
  } finally {
    if (!options.onWorkerBox) expect(tracesOf(host.dir, [])).toEqual([])
  }
}
export const summary = ({ iterations }) => iterations.map(({ origin, out, error }) => `${origin} ${out ?? error.code}`)
