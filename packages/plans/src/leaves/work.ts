import { allEnded, type Box, Lineage, type TurnReport } from '@coppice/sandbox-agent'
import { defineExecutor } from '@coppice/supervisor'
import { restoreState, saveState } from '../boxes/agent-state.js'
import { checkOut, collect, dirtySubmodules } from '../boxes/checkout.js'
import type { PreparedCheckout } from '../boxes/prepared-checkout.js'
import { notFoundIn } from '../boxes/run-command.js'
import { type WorkspaceCache, withWorkspaceCache } from '../boxes/workspace-cache.js'
import { SUBMODULE_MODE } from '../git/git.js'
import type { CommitInfo } from '../git/store.js'
import type { BoxSettings, Revision } from '../records.js'
import { isLockfile } from '../tools/package-managers.js'
import { type AgentFailure, agentFailureOf, cutOffBy } from './agent-failure.js'
import { type AnnouncingContext, withAnnouncements } from './progress.js'
import { allowedBy, forbiddenIn, notesOn, type Permissions, storeDiff } from './review.js'

const SAID_CHARS = 2_000
const PATHS_NAMED = 50

/** Where a node's work stands. */
export interface Draft {
  /** The commit of the run's branch that it builds on. */
  base: Revision
  /** One commit on top of `base`. */
  work?: Revision
  session?: { state: string; id?: string }
}

export interface WorkTask extends Permissions {
  site: BoxSettings
  nodeId: string
  attempt: number
  draft: Draft
  /** `whole` is for a new session, and `next` for one that is continued. */
  prompts: { whole: string; next: string }
  caption: CommitInfo
  timeoutMs: number
  bestOf: number
  gates?: string[]
  /** It goes on after an outage, so its iterations have been paid for. */
  isResumed?: boolean
}

/** The first of some paths, and how many there are. */
export interface SomePaths {
  paths: string[]
  count: number
}

export interface Candidate {
  work: Revision
  /** Left out if nothing was changed. */
  diff?: string
  session?: Draft['session']
  /** The changed paths that `touches` does not allow. */
  strays: SomePaths
  said: string
  timedOut: boolean
  /** Why the gateway refused it, if it would again. */
  cutOff?: string
  failure?: AgentFailure
  /** The changed paths that it may not change for other reasons. */
  refused?: Record<'protect' | 'lfs' | 'submodules', SomePaths>
  /** The files are just as this turn found them. */
  isIdle?: boolean
  /** A model answered it through the gateway. */
  wasServed?: boolean
  notes?: string[]
}

const someOf = (paths: string[]): SomePaths => ({ paths: paths.slice(0, PATHS_NAMED), count: paths.length })

/** The paths of the draft that were not allowed, and are put back. */
async function pathsToUndo(cache: WorkspaceCache, task: WorkTask): Promise<string[]> {
  const { base, work } = task.draft
  if (!work) return []
  const changes = await cache.store.changes(base.commit, work.commit)
  return Object.values(await forbiddenIn(cache, task, work, changes)).flat()
}

/** The agent gets the packages that its last attempt asked for, if they can be installed. */
async function checkoutFor(
  { checkouts }: WorkspaceCache,
  { base, work }: Draft,
  undo: string[],
  ctx: AnnouncingContext,
) {
  for (const revision of work && undo.every(isLockfile) ? [work, base] : [base]) {
    const { checkout } = await checkouts.get({ ...ctx, revision })
    if (checkout) return checkout
  }
  return checkouts.first
}

async function takeTurn(
  box: Box,
  sessionId: string | undefined,
  cache: WorkspaceCache,
  task: WorkTask,
  ctx: AnnouncingContext,
) {
  const { runner, environment } = cache
  const { nodeId, attempt, prompts, timeoutMs } = task
  const own = { COPPICE_NODE_ID: nodeId, COPPICE_ATTEMPT: `${attempt}` }
  const env = { ...(await environment.variablesIn(box, 'agent or gate')), ...own }
  const turn = { env, timeoutMs, ctx, redact: environment.cleanOutput }
  const report = await runner.turn(box, { ...turn, sessionId, prompt: sessionId ? prompts.next : prompts.whole })
  // A program that cannot find its session ends before it asks the model anything.
  return sessionId && !report.asked && !report.timedOut ? runner.turn(box, { ...turn, prompt: prompts.whole }) : report
}

/** A commit that an agent made in a submodule is gone with its box, so no commit of the plan's may point at one. */
async function commitWork(box: Box, { store, settings }: WorkspaceCache, task: WorkTask, ctx: AnnouncingContext) {
  const { base } = task.draft
  const { tree, pack } = await collect(box, base.commit, ctx.signal)
  await store.admit(pack)
  const all = await store.changes(base.commit, tree)
  const moved = all.filter(({ mode }) => mode === SUBMODULE_MODE)
  // A repository that keeps no lockfile gets one as soon as its tests are run.
  const byProducts = all.filter(({ path, kind }) => kind === 'added' && isLockfile(path) && !allowedBy(task).has(path))
  const dropped = [...moved, ...byProducts]
  const restored = dropped.map(({ before }) => before)
  const kept = dropped.length > 0 ? await store.withEntries(tree, restored) : tree
  const dirty = settings.base.hasSubmodules ? await dirtySubmodules(box, ctx.signal) : []
  return {
    work: await store.commit(ctx.blobs, kept, base, task.caption),
    changes: all.filter((change) => !dropped.includes(change)),
    submodules: [...new Set([...moved.map(({ path }) => path), ...dirty])],
  }
}

async function readCandidate(
  box: Box,
  report: TurnReport,
  cache: WorkspaceCache,
  task: WorkTask,
  undo: string[],
  ctx: AnnouncingContext,
) {
  const { store, runner, environment } = cache
  const { draft, gates = [], timeoutMs } = task
  const [{ work, changes, submodules }, state] = await allEnded([
    commitWork(box, cache, task, ctx),
    saveState(box, runner.statePaths, environment.given),
  ] as const)
  const [forbidden, diff, notes, sinceDraft] = await Promise.all([
    forbiddenIn(cache, task, work, changes),
    storeDiff(cache, draft.base, work, ctx.blobs),
    notesOn(store, gates, draft.base, work, changes),
    draft.work ? store.changes(draft.work.commit, work.commit) : changes,
  ])
  // What was put back for it is not its doing.
  const undone = new Set(undo)
  const stillChanged = new Set(changes.map(({ path }) => path))
  const isIdle = sinceDraft.every(({ path }) => undone.has(path) && !stillChanged.has(path))
  const remedy = notFoundIn({ tail: report.text }).map((program) => environment.remedyFor(program))[0]
  const failure = agentFailureOf(report, { timeoutMs, changedNothing: isIdle, remedy })
  // A session that has only had its prompt refused would gather one copy of it for each try.
  const keepsSession = failure?.kind !== 'outage' || report.wasServed || report.sessionId === undefined
  const session = keepsSession ? state && { state: await ctx.blobs.put(state), id: report.sessionId } : draft.session
  return {
    work,
    diff,
    session,
    strays: someOf(forbidden.touches),
    said: report.text.trim().slice(-SAID_CHARS).toWellFormed(),
    timedOut: report.timedOut,
    cutOff: cutOffBy(report),
    failure,
    refused: { protect: someOf(forbidden.protect), lfs: someOf(forbidden.lfs), submodules: someOf(submodules) },
    isIdle,
    wasServed: report.wasServed,
    notes,
  } satisfies Candidate
}

/** Runs the agent in each of `count` forks of a box. A fork that breaks down is one candidate fewer. */
async function inForks(
  box: Box,
  { spec, adopt }: PreparedCheckout,
  count: number,
  signal: AbortSignal,
  run: (fork: Box) => Promise<Candidate>,
): Promise<Candidate[]> {
  const lineage = new Lineage([box.host], { forkFanout: true, withoutCriu: 'copy' })
  await lineage.rest(0, { box, spec, origin: 'fresh' })
  const forks = lineage.fork(0)
  async function branch(): Promise<Candidate> {
    const { box: fork } = await forks.branch(spec, signal)
    await adopt(fork)
    return run(fork)
  }
  const branches = await Promise.allSettled(Array.from({ length: count }, branch))
  await lineage.teardown()
  const candidates = branches.flatMap((each) => (each.status === 'fulfilled' ? [each.value] : []))
  if (candidates.length > 0) return candidates
  throw (branches[0] as PromiseRejectedResult).reason
}

/** Runs the agent once; or `bestOf` times side by side, in forks of one prepared box. */
export const work = defineExecutor({
  name: 'coppice:plan-agent',
  execute: (task: WorkTask, executorCtx) =>
    withWorkspaceCache(task.site, executorCtx, async (cache): Promise<Candidate[]> => {
      const ctx = withAnnouncements(executorCtx)
      const { blobs, signal } = ctx
      const { bestOf, draft } = task
      const { base, session, work: latest = base } = draft
      if (!task.isResumed) await (await ctx.hold({ iterations: bestOf })).settle({ iterations: bestOf })
      const pack = await cache.store.packFor(blobs, latest)
      const undo = await pathsToUndo(cache, task)
      const checkout = await checkoutFor(cache, draft, undo, ctx)
      return checkout.boxes.lend(signal, async (box) => {
        if (draft.work || checkout.commit !== base.commit)
          await checkOut(box, { pack, commit: latest.commit, parent: base.commit, undo }, signal)
        const sessionId =
          session && (await restoreState(box, await blobs.get(session.state), cache.environment.given))
            ? session.id
            : undefined
        const run = async (each: Box) =>
          readCandidate(each, await takeTurn(each, sessionId, cache, task, ctx), cache, task, undo, ctx)
        return bestOf === 1 ? [await run(box)] : inForks(box, checkout, bestOf, signal, run)
      })
    }),
})
