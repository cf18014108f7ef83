import { readFileSync } from 'node:fs'
import { connectSandboxHosts, defineApp, sandboxExecutor } from 'coppice'

const files = { 'oracle.mjs': readFileSync(new URL('oracle.mjs', import.meta.url)) }
const LEARN = `fs.writeFileSync('big', (await import('node:crypto')).randomBytes(6e6)); return memory.secret = crypto.randomUUID()`

/** Learns a secret, and then sends its task to four forks. */
const spread = sandboxExecutor({
  name: 'spread',
  hosts: connectSandboxHosts,
  agents: [{ name: 'oracle', box: { files, session: ['node', 'oracle.mjs'] } }],
  driver: {
    next: ({ round, task }) =>
      round === 0 ? { type: 'refine', prompt: LEARN } : { type: 'fanout', branches: Array(4).fill({ prompt: task }) },
  },
  lineage: { forkFanout: true },
  maxIterations: 5,
})

export default defineApp({ root: spread })
