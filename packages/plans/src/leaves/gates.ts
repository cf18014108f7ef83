import type { Box } from '@coppice/sandbox-agent'
import { defineExecutor, type ExecutorContext } from '@coppice/supervisor'
import { checkOut } from '../boxes/checkout.js'
import { withWorkspaceCache } from '../boxes/workspace-cache.js'
import type { CommitInfo } from '../git/store.js'
import type { BoxSettings, GateResult, Revision } from '../records.js'

const TAIL_BYTES = 4_096
/** As `timeout` reports it. */
const TIMED_OUT = 124

export interface GatesTask {
  site: BoxSettings
  commands: string[]
  timeoutMs: number
  work: Revision
  /** Merge the work onto this first. */
  merge?: { onto: Revision; caption: CommitInfo }
}

export interface GateResults {
  /** The work; after a merge, as one commit on top of what it was merged onto. */
  work: Revision
  /** If there are any, no gate was run. */
  conflicts: string[]
  gates: GateResult[]
}

async function runGate(box: Box, cmd: string, timeoutMs: number, ctx: ExecutorContext): Promise<GateResult> {
  const startedAt = performance.now()
  const note = `\nThis was stopped after ${timeoutMs} ms.`
  ctx.progress(cmd.slice(0, 200))
  const argv = ['sh', '-c', 'exec sh -c "$0" 2>&1', cmd]
  const { exitCode, timedOut, stdout } = await box.exec(argv, {
    timeoutMs,
    signal: ctx.signal,
    maxOutputBytes: TAIL_BYTES,
  })
  const result = { cmd, rc: timedOut ? TIMED_OUT : exitCode, durationMs: Math.round(performance.now() - startedAt) }
  if (result.rc === 0) return result
  return {
    ...result,
    tail: timedOut
      ? Buffer.from(stdout + note)
          .subarray(-TAIL_BYTES)
          .toString()
      : stdout,
  }
}

/** Runs every gate on a clean checkout, so that nothing which the agent left out of its commit can make one pass. */
export const gates = defineExecutor({
  name: 'coppice:plan-gates',
  execute: ({ site, commands, timeoutMs, merge, ...task }: GatesTask, ctx) =>
    withWorkspaceCache(site, ctx, async ({ store, boxes }): Promise<GateResults> => {
      const { blobs, signal } = ctx
      const { tree, conflicts = [] } = merge ? await store.merge(blobs, merge.onto, task.work) : {}
      const work = merge && tree ? await store.commit(blobs, tree, merge.onto, merge.caption) : task.work
      const results: GateResult[] = []
      if (conflicts.length > 0) return { work, conflicts, gates: results }

      await boxes.lend(signal, async (box) => {
        await checkOut(box, { pack: await store.packFor(blobs, work), commit: work.commit }, signal)
        for (const command of commands) results.push(await runGate(box, command, timeoutMs, ctx))
      })
      return { work, conflicts, gates: results }
    }),
  validate: ({ conflicts, gates: results }) => ({
    valid: conflicts.length === 0 && results.every(({ rc }) => rc === 0),
  }),
})
