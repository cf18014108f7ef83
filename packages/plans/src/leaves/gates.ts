import { dirname } from 'node:path'
import type { Box } from '@coppice/sandbox-agent'
import { type Blobs, defineExecutor } from '@coppice/supervisor'
import { checkOut } from '../boxes/checkout.js'
import type { SetupPolicy } from '../boxes/checkout-cache.js'
import { fingerprint } from '../boxes/fingerprint.js'
import { lackingIn, notFoundIn, runCommand } from '../boxes/run-command.js'
import { type WorkspaceCache, withWorkspaceCache } from '../boxes/workspace-cache.js'
import type { CommitInfo } from '../git/store.js'
import { PathSet } from '../globs.js'
import type { BoxSettings, GateResult, Revision } from '../records.js'
import { isLockfile, isManifest, PACKAGE_MANAGERS } from '../tools/package-managers.js'
import { type OwnedResult, runDistinctGates } from './all-gates.js'
import { type AnnouncingContext, withAnnouncements } from './progress.js'
import { storeDiff } from './review.js'

export interface GatesTask {
  site: BoxSettings
  commands: string[]
  timeoutMs: number
  work: Revision
  /** Merge the work onto this first. */
  merge?: { onto: Revision; caption: CommitInfo }
  onlyMerges?: true
  policy?: SetupPolicy
  /** The gates of several nodes, in place of `commands`. */
  lists?: string[][]
  /** The work is one commit on `parent`. If it changed a manifest and not its lockfile, it is made again with both. */
  amend?: { parent: Revision; caption: CommitInfo; touches?: string[] }
}

export interface GateResults {
  /** The work; after a merge, as one commit on top of what it was merged onto. */
  work: Revision
  /** If there are any, no gate was run. */
  conflicts: string[]
  /** If the set-up failed, that is the only one. */
  gates: (GateResult & Partial<OwnedResult>)[]
  /** Set if lockfiles were added to the work: their paths, and the blob of the whole patch. */
  amended?: { lockfiles: string[]; diff?: string }
  /** Set if a gate failed for want of a program that the user has: that, and the remedy. */
  missingTool?: string
}

/** The lockfiles that the work may have left out of date, and that nothing forbids it to change. */
async function lockfilesAtRisk({ store, settings }: WorkspaceCache, { amend }: GatesTask, work: Revision) {
  if (!amend || settings.setup === undefined) return []
  const manifests = (await store.changes(amend.parent.commit, work.commit)).filter(({ path }) => isManifest(path))
  const folders = new Set(manifests.map(({ path }) => dirname(path)))
  // A workspace has one lockfile, above its packages.
  for (const folder of folders) folders.add(dirname(folder))
  const [touches, protect] = [new PathSet(amend.touches), new PathSet(settings.protect ?? [])]
  const lockfiles: string[] = []
  for (const folder of folders) {
    const names = await store.namesIn(work.commit, folder)
    for (const { lockfile } of PACKAGE_MANAGERS.filter((each) => names.includes(each.lockfile)))
      lockfiles.push(folder === '.' ? lockfile : `${folder}/${lockfile}`)
  }
  return lockfiles.filter((path) => !touches.excludes(path) && !protect.has(path))
}

/** An agent has no network, so it can name a new package and cannot lock it. The set-up can. */
async function amendLockfiles(cache: WorkspaceCache, task: GatesTask, work: Revision, ctx: AnnouncingContext) {
  const { store, checkouts } = cache
  const atRisk = await lockfilesAtRisk(cache, task, work)
  if (!task.amend || atRisk.length === 0) return { work }
  const { lockfiles, failure } = await checkouts.get({ ...ctx, revision: work, policy: task.policy, lockfiles: atRisk })
  const updates = [...lockfiles].filter(([path]) => atRisk.includes(path))
  if (updates.length === 0) return { work, failure }
  const entries = await Promise.all(updates.map(([path, content]) => store.addFile(path, content)))
  const { parent, caption } = task.amend
  const whole = await store.commit(ctx.blobs, await store.withEntries(work.commit, entries), parent, caption)
  const diff = await storeDiff(cache, parent, whole, ctx.blobs)
  return { work: whole, amended: { lockfiles: updates.map(([path]) => path), diff } }
}

/** A program that the agent's own change calls is the agent's to do without, and no reason to stop the run. */
async function findMissingTool(box: Box, results: GateResult[], cache: WorkspaceCache, { amend, work }: GatesTask) {
  const { environment, store } = cache
  for (const result of results.filter(({ rc, tail = '' }) => rc === 127 || /\b(Error|code|status) 127\b/.test(tail))) {
    const added = amend ? (await store.diff(amend.parent.commit, work.commit)).toString().match(/^\+.*/gm) : []
    const words = new Set(added?.join().split(/[^\w.-]+/))
    const usersOwn = notFoundIn(result).filter((program) => environment.remedyFor(program) && !words.has(program))
    const [program] = await lackingIn(box, usersOwn, await environment.variablesIn(box, 'agent or gate'))
    if (program)
      return `This gate needs ${program}, which a box does not have: ${result.cmd}\n${environment.remedyFor(program)}`
  }
  return undefined
}

async function runGates(cache: WorkspaceCache, task: GatesTask, ctx: AnnouncingContext) {
  const { store, checkouts, environment } = cache
  const { work, commands, lists, timeoutMs, policy } = task
  const { blobs, signal } = ctx
  const { cleanOutput } = environment
  const { checkout, failure } = await checkouts.get({ ...ctx, revision: work, policy })
  if (failure) return { gates: [failure] }

  const inFreshBox = <T>(use: (box: Box) => Promise<T>) =>
    checkout.boxes.lend(signal, async (box) => {
      if (checkout.commit !== work.commit)
        await checkOut(box, { pack: await store.packFor(blobs, work), commit: work.commit }, signal)
      return use(box)
    })
  async function runGate(box: Box, command: string): Promise<GateResult> {
    ctx.progress(command.slice(0, 200))
    const env = await environment.variablesIn(box, 'agent or gate')
    return runCommand(box, command, {
      env,
      timeoutMs,
      signal,
      cleanOutput,
      onTranscript: ctx.emit,
    })
  }
  async function watching(box: Box) {
    let files = await fingerprint(box)
    async function run(command: string) {
      const [before, result] = [files, await runGate(box, command)]
      files = await fingerprint(box)
      return { ...result, changedFiles: files !== before }
    }
    return { run }
  }

  if (lists) return { gates: await runDistinctGates(lists, (use) => inFreshBox((box) => watching(box).then(use))) }
  return inFreshBox(async (box) => {
    const results: GateResult[] = []
    for (const command of commands) results.push(await runGate(box, command))
    return { gates: results, missingTool: await findMissingTool(box, results, cache, task) }
  })
}

/** Two nodes that each add a package conflict in the lockfile. The branch's is taken, and then brought up to date. */
async function mergeWork(cache: WorkspaceCache, task: GatesTask, blobs: Blobs) {
  const { store } = cache
  const { merge, work } = task
  if (!merge) return { merged: work, conflicts: [] }
  const { onto, caption } = merge
  const { tree, conflicts } = await store.merge(blobs, onto, work)
  const merged = await store.commit(blobs, tree, onto, caption)
  const relockable =
    conflicts.length > 0 && conflicts.every(isLockfile) ? await lockfilesAtRisk(cache, task, merged) : []
  if (relockable.length === 0 || !conflicts.every((path) => relockable.includes(path))) return { merged, conflicts }
  const changes = (await store.changes(onto.commit, tree)).filter(({ path }) => conflicts.includes(path))
  const resolved = await store.withEntries(
    tree,
    changes.map(({ before }) => before),
  )
  return { merged: await store.commit(blobs, resolved, onto, caption), conflicts: [] }
}

/** Runs every gate on a clean checkout, so that nothing which the agent left out of its commit can make one pass. */
export const gates = defineExecutor({
  name: 'coppice:plan-gates',
  execute: (task: GatesTask, executorCtx) =>
    withWorkspaceCache(task.site, executorCtx, async (cache): Promise<GateResults> => {
      const ctx = withAnnouncements(executorCtx)
      await cache.store.fetch(ctx.blobs, task.work)
      const { merged, conflicts } = await mergeWork(cache, task, ctx.blobs)
      if (conflicts.length > 0) ctx.emit(`These files conflict:\n${conflicts.join('\n')}\n`)
      if (conflicts.length > 0 || task.onlyMerges) return { work: merged, conflicts, gates: [] }
      const { work, amended, failure } = await amendLockfiles(cache, task, merged, ctx)
      return {
        work,
        conflicts,
        amended,
        ...(failure ? { gates: [failure] } : await runGates(cache, { ...task, work }, ctx)),
      }
    }),
  validate: ({ conflicts, gates: results }) => ({
    valid: conflicts.length === 0 && results.every(({ rc }) => rc === 0),
  }),
})
