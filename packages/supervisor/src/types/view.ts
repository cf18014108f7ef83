import type { Dimension, Spent, Usage } from '../budget/amounts.js'
import type { Balance } from '../budget/balance.js'
import type { Kind } from './actor.js'
import type { DownReason, Settled, Warning } from './settled.js'

export type PauseCause = 'operator' | 'interrupt' | 'budget'

export type WaitKind = 'time' | 'message' | 'answer'

/** The part of its executor's `limit` that a leaf is waiting for. */
export interface LimitWait {
  by: 'concurrency' | 'rate'
  key?: string
}

/** Queued work that no live worker can take. */
export interface UnservedWork {
  kind: Kind
  actor: string
  /** The `KEY=VALUE` labels that it asks for. */
  placement?: string[]
}

/** The state of a run. `parked` means that it waits because an agent's code no longer matches its journal. */
export type RunStatus = 'running' | 'paused' | 'parked' | 'done' | 'down'

/** One node of a run's tree, in a view. Times are milliseconds since 1970, by Redis's clock. */
export interface NodeView {
  id: string
  parent: string | null
  depth: number
  kind: Kind
  actor: string
  label: string
  /** `draining`: its outcome is known, and its children are being stopped. */
  state: 'queued' | 'running' | 'draining' | 'restarting' | 'parked' | 'done' | 'down'
  attempts: number
  restarts: number
  budget: Record<Dimension, Balance>
  /** True if some of its spending is a hold charged in full, and not a reported figure. */
  estimated: boolean
  spawnedAt: number
  settledAt?: number
  deadline?: number
  worker?: string
  progress?: unknown
  waiting?: { on: WaitKind; until?: number }[]
  /** Set while it waits because of its executor's `limit`. */
  limited?: LimitWait
  /** How often it has continued as new, if it has. */
  continued?: number
  /** Warnings about an agent's code. Each appears as soon as it is noticed. */
  warnings?: Warning[]
  /** Set if it has been told to stop, and has not yet ended. */
  stopping?: DownReason
  /** Set while its code does not match its journal. */
  diverged?: { code: 'REPLAY_DIVERGED'; message: string }
  settled?: Settled
  /** What it returned after it had been told to stop. */
  partial?: unknown
}

/** A question that an agent has asked, and that nobody has answered yet. */
export interface Question {
  id: string
  node: string
  question: string
  askedAt: number
  /** What the answer must fit, as JSON Schema. */
  schema?: Record<string, unknown>
  /** When it closes unanswered. */
  until?: number
}

/** A run's whole tree, as of one event of its journal. */
export interface RunView {
  id: string
  status: RunStatus
  /** The view is the run as of this event. */
  seq: number
  spent: Spent
  /** The run that this one goes on from, and what the children and steps that it has reused cost there. */
  from?: { id: string; saved: Spent }
  /** The part of `spent` that went on models. `cachedTokens` were paid for, but are not counted in `spent.tokens`. */
  models: { model: string; calls: number; estimatedCalls: number; spent: Spent; cachedTokens: number }[]
  paused?: { cause: PauseCause; shortfall?: Usage }
  questions: Question[]
  /** Queued work that no live worker can take. */
  unserved: UnservedWork[]
  /** Each node, followed by its descendants. */
  nodes: NodeView[]
}
