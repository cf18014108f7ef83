import { allEnded, type Box, Lineage } from '@coppice/sandbox-agent'
import { defineExecutor, type ExecutorContext } from '@coppice/supervisor'
import { restoreState, saveState } from '../boxes/agent-state.js'
import { checkOut, collect } from '../boxes/checkout.js'
import { type WorkspaceCache, withWorkspaceCache } from '../boxes/workspace-cache.js'
import type { CommitInfo, Store } from '../git/store.js'
import { Touches } from '../globs.js'
import type { BoxSettings, Revision } from '../records.js'

const SAID_CHARS = 2_000
const STRAYS_NAMED = 50

export const OUT_OF_BUDGET = 'The budget ran out.'
const unpriced = (model: string) =>
  `The model ${model} has no known price, so a budget in dollars cannot hold. Choose another with --model, or give dollars for a million tokens in and out: --price ${model}=5/30`

/** Where a node's work stands. */
export interface Draft {
  /** The commit of the run's branch that it builds on. */
  base: Revision
  /** One commit on top of `base`. */
  work?: Revision
  session?: { state: string; id?: string }
}

export interface WorkTask {
  site: BoxSettings
  nodeId: string
  attempt: number
  touches?: string[]
  draft: Draft
  /** `whole` is for a new session, and `next` for one that is continued. */
  prompts: { whole: string; next: string }
  caption: CommitInfo
  timeoutMs: number
  bestOf: number
}

export interface Candidate {
  work: Revision
  /** Left out if nothing was changed. */
  diff?: string
  session?: Draft['session']
  /** The first of the changed paths that `touches` does not allow, and how many there are. */
  strays: { paths: string[]; count: number }
  said: string
  timedOut: boolean
  /** Why the gateway refused it, if it would again. */
  cutOff?: string
}

async function straysIn(store: Store, { touches, draft }: WorkTask, work: Revision) {
  const allowed = new Touches(touches)
  const changes = await store.changes(draft.base.commit, work.commit)
  return { changes, strays: changes.filter((path) => !allowed.allows(path)) }
}

/** Puts the draft in the box, less what was not allowed. Gives the session to continue, if there is one. */
async function prepare(box: Box, store: Store, task: WorkTask, ctx: ExecutorContext): Promise<string | undefined> {
  const { base, work, session } = task.draft
  const pack = await store.packFor(ctx.blobs, work ?? base)
  const undo = work && (await straysIn(store, task, work)).strays
  await checkOut(box, { pack, commit: (work ?? base).commit, parent: work && base.commit, undo }, ctx.signal)
  return session && (await restoreState(box, await ctx.blobs.get(session.state))) ? session.id : undefined
}

async function runAgent(
  box: Box,
  sessionId: string | undefined,
  { coder, store }: WorkspaceCache,
  task: WorkTask,
  ctx: ExecutorContext,
): Promise<Candidate> {
  const { nodeId, attempt, draft, prompts, caption, timeoutMs } = task
  const env = { COPPICE_NODE_ID: nodeId, COPPICE_ATTEMPT: `${attempt}` }
  const turn = { env, timeoutMs, ctx }
  let report = await coder.turn(box, { ...turn, sessionId, prompt: sessionId ? prompts.next : prompts.whole })
  // A program that cannot find its session ends before it asks the model anything.
  if (sessionId && !report.asked && !report.timedOut) report = await coder.turn(box, { ...turn, prompt: prompts.whole })

  const [{ tree, pack }, state] = await allEnded([
    collect(box, draft.base.commit, ctx.signal),
    saveState(box, coder.statePaths),
  ] as const)
  await store.admit(pack)
  const work = await store.commit(ctx.blobs, tree, draft.base, caption)
  const [{ changes, strays }, diff] = await Promise.all([
    straysIn(store, task, work),
    store.diff(draft.base.commit, work.commit),
  ])
  return {
    work,
    diff: changes.length > 0 ? await ctx.blobs.put(diff) : undefined,
    session: state && { state: await ctx.blobs.put(state), id: report.sessionId },
    strays: { paths: strays.slice(0, STRAYS_NAMED), count: strays.length },
    said: report.text.trim().slice(-SAID_CHARS).toWellFormed(),
    timedOut: report.timedOut,
    cutOff: report.refusal ? OUT_OF_BUDGET : report.unpriced && unpriced(report.unpriced),
  }
}

/** Runs the agent in each of `count` forks of a box. A fork that breaks down is one candidate fewer. */
async function inForks(
  box: Box,
  { host, spec }: WorkspaceCache,
  count: number,
  signal: AbortSignal,
  run: (fork: Box) => Promise<Candidate>,
): Promise<Candidate[]> {
  const lineage = new Lineage([host], { forkFanout: true, withoutCriu: 'copy' })
  await lineage.rest(0, { box, spec, origin: 'fresh' })
  const fan = lineage.fork(0)
  const branch = async () => run((await fan.branch(spec, signal)).box)
  const branches = await Promise.allSettled(Array.from({ length: count }, branch))
  await lineage.teardown()
  const candidates = branches.flatMap((each) => (each.status === 'fulfilled' ? [each.value] : []))
  if (candidates.length > 0) return candidates
  throw (branches[0] as PromiseRejectedResult).reason
}

/** Runs the agent once; or `bestOf` times side by side, in forks of one prepared box. */
export const work = defineExecutor({
  name: 'coppice:plan-agent',
  execute: (task: WorkTask, ctx) =>
    withWorkspaceCache(task.site, ctx, async (cache): Promise<Candidate[]> => {
      const { bestOf } = task
      await (await ctx.hold({ iterations: bestOf })).settle({ iterations: bestOf })
      return cache.boxes.lend(ctx.signal, async (box) => {
        const sessionId = await prepare(box, cache.store, task, ctx)
        const run = (each: Box) => runAgent(each, sessionId, cache, task, ctx)
        return bestOf === 1 ? [await run(box)] : inForks(box, cache, bestOf, ctx.signal, run)
      })
    }),
})
