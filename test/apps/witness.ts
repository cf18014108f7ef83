import { appendFileSync } from 'node:fs'

/** Notes, outside the journal, that some work really ran. test/support/witness.ts reads it. */
export function witness(entry) {
  appendFileSync('witness.jsonl', `${JSON.stringify({ ...entry, pid: process.pid })}\n`)
}

const nodeOf = (ctx) => ctx.log.bindings().node

export const witnessLeaf = (ctx) => witness({ work: `leaf ${nodeOf(ctx)}`, attempt: ctx.attempt })

export const witnessStep = (name, ctx) =>
  witness({ work: `step ${nodeOf(ctx)} ${name}`, attempt: ctx.log.bindings().attempt })
