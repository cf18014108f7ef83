import type { Spent } from '../budget/amounts.js'
import type { ErrorInfo } from '../error-info.js'

/** Why a node ended without an output. */
export type DownReason = 'failed' | 'cancelled' | 'budget-exhausted' | 'deadline' | 'worker-lost' | 'restart-intensity'

/** What `validate` makes of an output. A higher score is better. */
export interface Verdict {
  valid: boolean
  score?: number
}

/** A problem that did not fail a node, such as a refused model call. Later versions may add codes. */
export interface Warning {
  /**
   * - `CALL_REFUSED`, `SPAWN_REFUSED`: the budget could not pay for a model call, or for a child.
   * - `OUTPUT_TRUNCATED`: a model's reply was cut off at a cap that the budget set.
   * - `RECORD_MISSED`: an attempt sent other requests than the one before it, and so paid again.
   * - `RECORD_FULL`, `STREAM_FULL`: it reached a limit on what is recorded, or streamed.
   * - `REPLAY_UNSAFE`: an agent's code has done something that a replay may not repeat.
   * - `NOT_AWAITED`: an agent returned without waiting for a call, which was then stopped.
   * - `HISTORY_LONG`: an agent's history is long enough to need `continueAsNew`.
   */
  code:
    | 'CALL_REFUSED'
    | 'SPAWN_REFUSED'
    | 'OUTPUT_TRUNCATED'
    | 'RECORD_MISSED'
    | 'RECORD_FULL'
    | 'STREAM_FULL'
    | 'REPLAY_UNSAFE'
    | 'NOT_AWAITED'
    | 'HISTORY_LONG'
  message: string
}

/** A node's result: `done` with an output, or `down` with a reason. Every node has exactly one. */
export type Settled<Out = unknown> = {
  id: string
  label: string
  /** What the node and everything beneath it spent, over all its attempts. */
  spent: Spent
  restarts: number
  /** The first warning of each kind. Left out if there are none. */
  warnings?: Warning[]
} & (
  | {
      status: 'done'
      out: Out
      verdict?: Verdict
      /** Set if its result came from an earlier run, through `from`. `saved` is what it cost there. */
      reused?: { saved: Spent }
    }
  | {
      status: 'down'
      reason: DownReason
      /** True if the platform failed, and not the work: a lost worker, or damaged data. */
      infra: boolean
      error?: ErrorInfo
    }
)
