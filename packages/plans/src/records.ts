// What a plan's run keeps in its journal. This is a stored format: add to it, and never change it.
import type { Prices } from '@coppice/model-gateway'
import type { AgentChoice, BackendName } from '@coppice/sandbox-agent'
import type { PlanNode } from './format/schema.js'
import type { Outcome } from './scheduler.js'

export const PLAN_ACTOR = 'coppice:plan'
export const NODE_ACTOR = 'coppice:plan-node'
/** The name of the step in which a node records each attempt. */
export const ATTEMPT_STEP = 'attempt'

/** A commit, and the blob from which any worker can get it. The commit that the plan starts from has none. */
export interface Revision {
  commit: string
  blob?: string
}

/** What every box of a plan is made from. */
export interface BoxSettings {
  /** The commit that the plan starts from, without its history: the blobs are one pack, in pieces. */
  base: { commit: string; blobs: string[] }
  author: { name: string; email: string }
  /** What the user's own git ignores, beside what the repository says. */
  excludes?: string
  agent: AgentChoice
  model?: string
  prices?: Prices
  sandbox?: BackendName
  setup?: string
  mounts: string[]
  network: boolean
}

export interface Limits {
  maxParallel: number
  bestOf: number
  backoffMs: number
  attemptTimeoutMs: number
  gateTimeoutMs: number
}

export interface PlanTask {
  /** The plan's file, byte for byte, and what was read from it. */
  snapshot: Uint8Array
  nodes: PlanNode[]
  site: BoxSettings
  limits: Limits
  /** Where the results go, on the machine that started the run. */
  home: { repo: string; archive: string }
}

export interface PlanResult {
  outcome: Outcome
  branch: string
  nodes: Record<string, 'done' | 'failed' | 'blocked'>
}

export interface GateResult {
  cmd: string
  rc: number
  durationMs: number
  tail?: string
}

export interface AttemptRecord {
  attempt: number
  durationMs: number
  converged: boolean
  gates: GateResult[]
  /** Why it failed, beside its gates. */
  faults: string[]
  /** The end of what the agent said. */
  said?: string
  /** All of the node's work so far, as one commit. */
  work?: Revision
  /** The blob of that commit's patch. */
  diff?: string
}

export type NodeResult = { attempts: number } & (
  | { status: 'done'; head: Revision }
  | { status: 'failed'; reason: string }
)

export const branchOf = (runId: string) => `coppice/${runId}`
/** Not beneath the run's branch, which git forbids. A run's id has no dot, so this is no other run's. */
export const sideBranchOf = (runId: string, nodeId: string) => `coppice/${runId}.failed/${nodeId}`
