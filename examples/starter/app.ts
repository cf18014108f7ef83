import { defineAgent, defineApp, modelExecutor } from 'coppice'
import { z } from 'zod'
import { model } from './model.js'

/** An executor does the work. Each call that this one makes is paid for out of the run's budget. */
export const describe = modelExecutor({
  name: 'describe',
  system: 'Describe the tree in one sentence.',
  output: z.object({ sentence: z.string() }),
  ...model,
})

/** An agent decides what to run. After a crash it goes on from its journal, and does not repeat finished work. */
export const guide = defineAgent({
  name: 'guide',
  input: z.array(z.string()),
  async act(trees, scope) {
    const results = await scope.map(describe, trees, { label: (tree) => String(tree) })
    return results.map((each) => (each.status === 'done' ? each.out.sentence : `${each.label}: ${each.reason}`))
  },
})

export default defineApp({ root: guide, actors: [describe] })
