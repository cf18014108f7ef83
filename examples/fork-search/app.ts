// Continue for depth, then fork for breadth: a search for a short tour of N cities, which lives only in one process's
// memory. Each fork goes on from the same tour with its own seed. Live forks need root and CRIU; see `coppice doctor`.
//   coppice run examples/fork-search/app.ts --task 200
import { readFileSync } from 'node:fs'
import { defineApp, type LoopDriver, sandboxExecutor } from 'coppice'

const driver: LoopDriver<number, number> = {
  next({ task: cities, round }) {
    // A box that could not be given its parent's memory is sent the context too, and starts from nothing.
    const context = `cities ${cities}`
    if (round === 0) return { type: 'refine', prompt: context }
    if (round === 1) return { type: 'refine', prompt: 'improve 2000', context }
    return { type: 'fanout', branches: Array.from({ length: 4 }, () => ({ prompt: 'improve 4000', context })) }
  },
  keep: () => [],
}

const program = readFileSync(new URL('salesman.mjs', import.meta.url))

const search = sandboxExecutor({
  name: 'search',
  agents: [{ name: 'salesman', box: { files: { 'salesman.mjs': program }, session: ['node', 'salesman.mjs'] } }],
  driver,
  parse: Number,
  validate: (length) => ({ valid: true, score: -length }),
  lineage: { sessionContinuity: true, forkFanout: true },
  maxIterations: 10,
})

export default defineApp({ root: search })
