// What a plan's run keeps in its journal. This is a stored format: add to it, and never change it. The names of fields
// are part of it, and whatever is optional is missing from the runs of some earlier version.
import type { Prices } from '@coppice/model-gateway'
import type { AgentChoice, BackendName } from '@coppice/sandbox-agent'
import type { Spent } from '@coppice/supervisor'
import type { PlanNode } from './format/schema.js'
import type { Variables } from './tools/variables.js'

export const PLAN_ACTOR = 'coppice:plan'
export const NODE_ACTOR = 'coppice:plan-node'
export const PLANNER_ACTOR = 'coppice:planner'
export const SETUP_ACTOR = 'coppice:plan-setup'

/**
 * Every worker that serves plans has this label, and all of a plan's work asks for it. A worker of an earlier version
 * would judge by weaker rules, and so gets none.
 */
export const PLAN_WORKERS = { 'coppice.plans': '2' }

export const NODE_STATUSES = ['pending', 'ready', 'running', 'done', 'failed', 'blocked'] as const
export const OUTCOMES = ['clean', 'clean_with_flake', 'partial', 'stuck', 'catastrophic'] as const
export type NodeStatus = (typeof NODE_STATUSES)[number]
export type PlanOutcome = (typeof OUTCOMES)[number]

/** A commit, and the blob from which any worker can get it. The commit that the plan starts from has none. */
export interface Revision {
  commit: string
  blob?: string
}

/** What a checkout has beside the objects of the repository itself. */
export interface BaseDetails {
  /** The commits whose parents are left out. */
  shallow: string[]
  tags: [ref: string, object: string][]
  /** A submodule comes before those inside it. Its blobs are one pack, in pieces. */
  submodules: { path: string; commit: string; blobs: string[] }[]
}

/** What every box of a plan is made from. */
export interface BoxSettings {
  /** The commit that the plan starts from. The blobs are one pack, in pieces; `details` is a blob of JSON. */
  base: { commit: string; blobs: string[]; details?: string; usesLfs?: boolean; hasSubmodules?: boolean }
  author: { name: string; email: string }
  /** What the user's own git ignores, beside what the repository says. */
  excludes?: string
  agent: AgentChoice
  model?: string
  prices?: Prices
  sandbox?: BackendName
  image?: string
  setup?: string
  mounts: string[]
  network: boolean
  /** All that agents and gates may reach, if they have no `network`. */
  allowNet?: string[]
  protect?: string[]
  env?: Variables
  registryCredentials?: boolean
  /** What the gates, the set-up and the agent are seen to run. Workers mount the toolchains that have these. */
  programs?: string[]
  /** The user's repository, and its folders that are on their PATH, such as `.venv/bin`. */
  repo?: { path: string; onPath: string[] }
}

export interface Limits {
  maxParallel: number
  bestOf: number
  backoffMs: number
  attemptTimeoutMs: number
  gateTimeoutMs: number
  outageWaitMs?: number
}

export const DEFAULT_LIMITS: Required<Limits> = {
  maxParallel: 4,
  bestOf: 1,
  backoffMs: 1_000,
  attemptTimeoutMs: 1_800_000,
  gateTimeoutMs: 600_000,
  outageWaitMs: 3_600_000,
}

/** A program that a gate is seen to run, to be looked for in a box before any agent is paid. */
export interface ToolCheck {
  program: string
  /** That gate, after those which its node runs before it. */
  gates: string[]
  /** No work of an agent's could supply it. */
  isEssential: boolean
}

/** A node that an earlier run has done, with what that run's report said of it. */
export interface KeptNode {
  id: string
  commits: string[]
  notes: string[]
  spent?: Spent
}

/** The work of a node that an earlier run did not finish, as one commit on the new run's first. */
export interface EarlierDraft {
  id: string
  work: Revision
  /** The files that have git's markers. */
  conflicts: string[]
  reason: string
}

/** What a run takes over from the one that it goes on from. */
export interface EarlierRun {
  id: string
  /** The commit that the first of all those runs started from. */
  base: string
  /** In the order in which they were merged. */
  kept: KeptNode[]
  /** The nodes that run again, and whose old work is still on the branch. */
  redone: Pick<KeptNode, 'id' | 'commits'>[]
  drafts: EarlierDraft[]
  /** The branch has commits that no run made. */
  hasOtherCommits?: boolean
}

export interface PlanTask {
  /** The plan's file, byte for byte, and what was read from it. */
  snapshot: Uint8Array
  /** That file's, like `.yaml`. */
  extension?: string
  nodes: PlanNode[]
  /** Every task of a plan has its `BoxSettings` under this stored name, and any `CommitInfo` under `caption`. */
  site: BoxSettings
  limits: Limits
  toolChecks?: ToolCheck[]
  from?: EarlierRun
  /** Where the results go, on the machine that started the run; and the branch that was checked out there. */
  home: { repo: string; archive: string; branch?: string }
}

export interface PlanResult {
  outcome: PlanOutcome
  branch: string
  nodes: Record<string, 'done' | 'failed' | 'blocked'>
  /** The nodes that are done, and changed nothing. Left out if there are none. */
  unchanged?: string[]
}

export interface GateResult {
  cmd: string
  rc: number
  durationMs: number
  tail?: string
  /** This is the set-up command, which failed, so that no gate could run. */
  isSetup?: true
}

export interface AttemptRecord {
  attempt: number
  durationMs: number
  converged: boolean
  gates: GateResult[]
  /** Why it failed, beside its gates. */
  faults: string[]
  /** What a reviewer should know of it, if it is merged. */
  notes?: string[]
  /** The end of what the agent said. */
  said?: string
  /** All of the node's work so far, as one commit. */
  work?: Revision
  /** The blob of that commit's patch. Left out if it changes nothing. */
  diff?: string
}

/** A gate that fails on the last commit, and the node that is asked to repair it. */
export interface Breakage {
  gate: GateResult
  /** That gate, after those that its node runs before it. */
  commands: string[]
  /** The node whose gate it is. The set-up command has none. */
  owner?: string
  /** The first merge at which it fails. */
  merge: { node: string; commit: string }
  /** Set if it fails without that node's work too: the nodes that were merged later, of which one has broken it as well. */
  otherSuspects?: string[]
  repairer: string
}

/** The steps that a plan's agents record, by name. People are told the plan's history from these. */
export interface RecordedSteps {
  attempt: AttemptRecord
  /** A node waits, and uses no attempt. */
  outage: { message: string; waitMs: number } & Pick<AttemptRecord, 'work' | 'diff'>
  /** What a person has written, as it is given to the agent. */
  messages: { texts: string[] }
  /** A person has cancelled a node that had not started. */
  cancelled: { node: string; reason: string }
  'final check': { gates: number }
  /** A gate failed in the final check, and passed when it was run again with only its own node's gates before it. */
  flake: { node: string; cmd: string }
  breakage: Breakage
  /** A node that failed after it was merged has had its work taken off the branch. */
  revert: { node: string; head: Revision }
}

/** A leaf's progress, once it has something to say that must not be skipped. */
export interface Announcements {
  now: string
  announced: string[]
  /** The agent's work so far. */
  saved?: Revision
}

export type NodeResult = { attempts: number } & (
  | { status: 'done'; head: Revision }
  | ({
      status: 'failed'
      reason: string
      /** The cause would fail every other node as well. */
      stopsRun?: true
    } & Pick<AttemptRecord, 'work' | 'diff'>)
)

export const branchOf = (runId: string) => `coppice/${runId}`
/** Has the run's work if its own branch could not be moved. */
export const spareBranchOf = (runId: string) => `coppice/${runId}.latest`
/** Not beneath the run's branch, which git forbids. A run's id has no dot, so this is no other run's. */
export const sideBranchOf = (runId: string, nodeId: string) => `coppice/${runId}.failed/${nodeId}`
