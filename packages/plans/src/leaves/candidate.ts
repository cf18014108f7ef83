// What an agent is asked to do in one attempt, and what it has left in its box.
import { allEnded, type Box, type TurnReport } from '@coppice/sandbox-agent'
import { saveState } from '../boxes/agent-state.js'
import { dirtySubmodules } from '../boxes/collect.js'
import { notFoundIn } from '../boxes/run-command.js'
import type { WorkspaceCache } from '../boxes/workspace-cache.js'
import type { CommitInfo } from '../git/store.js'
import type { BoxSettings, Revision } from '../records.js'
import { type AgentFailure, agentFailureOf, cutOffBy } from './agent-failure.js'
import type { AnnouncingContext } from './progress.js'
import { readTree } from './read-tree.js'
import { forbiddenIn, notesOn, type Permissions, storeDiff } from './review.js'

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
  /** The files that still have a conflict in them. */
  unresolved?: SomePaths
  /** The files are just as this turn found them. */
  isIdle?: boolean
  /** A model answered it through the gateway. */
  wasServed?: boolean
  notes?: string[]
}

const someOf = (paths: string[]): SomePaths => ({ paths: paths.slice(0, PATHS_NAMED), count: paths.length })

async function commitWork(box: Box, cache: WorkspaceCache, task: WorkTask, { blobs, signal }: AnnouncingContext) {
  const { base } = task.draft
  const { tree, changes, movedSubmodules } = await readTree(box, cache, base, task, { signal })
  const dirty = cache.settings.base.hasSubmodules ? await dirtySubmodules(box, signal) : []
  const [work, diff] = await allEnded([
    cache.store.commit(blobs, tree, base, task.caption),
    storeDiff(cache, base, { commit: tree }, blobs),
  ] as const)
  // The gates need it next.
  void cache.store.packAhead(work)
  return { work, diff, changes, submodules: [...new Set([...movedSubmodules, ...dirty])] }
}

export async function readCandidate(
  box: Box,
  report: TurnReport,
  cache: WorkspaceCache,
  task: WorkTask,
  undo: string[],
  ctx: AnnouncingContext,
) {
  const { store, runner, environment } = cache
  const { draft, gates = [], timeoutMs } = task
  const [{ work, diff, changes, submodules }, state] = await allEnded([
    commitWork(box, cache, task, ctx),
    saveState(box, runner.statePaths, environment.given),
  ] as const)
  const [forbidden, notes, sinceDraft, unresolved] = await Promise.all([
    forbiddenIn(cache, task, work, changes),
    notesOn(store, gates, draft.base, work, changes),
    draft.work ? store.changes(draft.work.commit, work.commit) : changes,
    draft.work ? store.unresolved(draft.base.commit, work.commit) : [],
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
    unresolved: someOf(unresolved),
    isIdle,
    wasServed: report.wasServed,
    notes,
  } satisfies Candidate
}
