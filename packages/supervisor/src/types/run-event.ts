import type { Spent, Usage } from '../budget/amounts.js'
import type { ErrorInfo } from '../error-info.js'
import type { Kind } from './actor.js'
import type { DownReason, Settled, Warning } from './settled.js'
import type { LimitWait, PauseCause, Question, UnservedWork, WaitKind } from './view.js'

/**
 * One entry of a run's journal, with its values decoded and its money in dollars. Later versions may add types.
 *
 * `seq` counts from 1, without gaps. `at` is Redis's time, in milliseconds since 1970. `call` numbers an agent's calls on
 * its scope, from 1.
 */
export type RunEvent = { seq: number; at: number } & (
  | {
      /** A node was added to the tree, with its task and its budget's `limit`. */
      type: 'spawned'
      node: string
      parent?: string
      call?: number
      kind: Kind
      actor: string
      label?: string
      task: unknown
      limit?: Usage
      deadline?: number
      placement?: string[]
    }
  /** An agent's spawn was refused, so no child was added. */
  | {
      type: 'refused'
      node: string
      call: number
      actor: string
      task: unknown
      reason: 'budget-exhausted' | 'depth-exceeded' | 'scope-closed' | 'too-many-nodes'
      shortfall?: Usage
    }
  /** A worker began an attempt at the node. */
  | { type: 'started'; node: string; attempt: number; worker: string }
  /** Money was set aside for the node. */
  | { type: 'held'; node: string; hold: string; amounts: Usage; model?: string }
  /** Money was spent. It is `estimated` if a hold was charged in full because the real cost is not known. */
  | { type: 'charged'; node: string; hold?: string; amounts: Usage; estimated?: boolean; cachedTokens?: number }
  /** A leaf reported its progress. */
  | { type: 'progressed'; node: string; value: unknown }
  /** A step, or another call on an agent's scope, gave a result or an error. */
  | {
      type: 'recorded'
      node: string
      call: number
      effect: 'step' | 'budget' | 'view' | 'send' | 'cancel'
      name?: string
      value?: unknown
      error?: ErrorInfo
      refused?: 'NODE_NOT_FOUND' | 'NODE_ENDED'
      reused?: { saved: Spent }
    }
  /** An agent began to wait for a time, a message or an answer. */
  | {
      type: 'waiting'
      node: string
      call: number
      on: WaitKind
      question?: string
      schema?: Question['schema']
      due?: number
    }
  /** An agent read the clock, a random number or `patched`. A replay gets the same values. */
  | { type: 'observed'; node: string; value: unknown }
  /** Coppice noticed a problem in an agent's code. The run goes on. */
  | ({ type: 'warned'; node: string } & Warning)
  /** An agent started again with an empty history, through `continueAsNew`. */
  | { type: 'continued'; node: string; task: unknown }
  /** A leaf is waiting for its turn under its executor's `limit`. */
  | ({ type: 'limited'; node: string } & LimitWait)
  /** An agent's wait ended, with the message or the answer if one came. */
  | { type: 'woke'; node: string; call: number; value?: unknown; reused?: { saved: Spent } }
  /** A message was put in the node's inbox. */
  | { type: 'sent'; node: string; from?: string; message: unknown }
  /** The node was told to stop. */
  | { type: 'stopping'; node: string; reason: DownReason; why: string }
  /** An agent's outcome is known, and its children are being stopped. */
  | { type: 'draining'; node: string }
  /** The node lost its worker or was given up by it, and waits for another. */
  | { type: 'requeued'; node: string; cause: 'worker-lost' | 'handover' | 'diverged'; why?: string }
  /** The node ended, and will be retried or restarted at `due`. */
  | {
      type: 'restarting'
      node: string
      reason?: DownReason
      why?: string
      error?: ErrorInfo
      out?: unknown
      due: number
    }
  /** The wait before a retry or a restart is over, and the node is queued again. */
  | { type: 'restarted'; node: string; restarts: number }
  /** The node ended for good. */
  | ({ type: 'settled'; node: string; parent?: string; partial?: unknown } & Settled)
  /** An agent's code no longer matches its history, so the run waits for code that does. */
  | { type: 'parked'; node: string; why: string }
  /** A worker's code matched the parked agent's history. */
  | { type: 'unparked'; node: string }
  /** The run was paused: by a command, by Ctrl-C, or for lack of budget. */
  | { type: 'paused'; cause: PauseCause; shortfall?: Usage }
  /** The pause ended. */
  | { type: 'resumed' }
  /** The run's budget was raised. */
  | { type: 'topped-up'; amounts: Usage; deadline?: number }
  /** The list of queued work that no live worker can take has changed. */
  | { type: 'unserved'; work: UnservedWork[] }
)
