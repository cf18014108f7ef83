import { type Spent, toSpent } from './budget/amounts.js'
import type { ErrorInfo } from './error-info.js'
import type { Stored } from './record/events.js'
import type { Payload } from './record/payload.js'

export type DownReason = 'failed' | 'cancelled' | 'budget-exhausted' | 'deadline' | 'worker-lost' | 'restart-intensity'

export interface Verdict {
  valid: boolean
  score?: number
}

/** How a node ended. Every node settles exactly once. */
export type Settled<Out = unknown> = {
  id: string
  label: string
  /** By the node and everything beneath it, over all its attempts. */
  spent: Spent
  restarts: number
} & (
  | { status: 'done'; out: Out; verdict?: Verdict }
  | {
      status: 'down'
      reason: DownReason
      /** True if the platform failed, and not the work: a lost worker, or damaged data. */
      infra: boolean
      error?: ErrorInfo
    }
)

const ENDINGS: Record<DownReason, { name: string; code: string; verb: string }> = {
  failed: { name: 'CoppiceError', code: 'FAILED', verb: 'failed' },
  cancelled: { name: 'StoppedError', code: 'CANCELLED', verb: 'was cancelled' },
  deadline: { name: 'StoppedError', code: 'DEADLINE', verb: 'passed a deadline' },
  'budget-exhausted': { name: 'BudgetExhaustedError', code: 'BUDGET_EXHAUSTED', verb: 'was stopped' },
  'worker-lost': { name: 'InfraError', code: 'WORKER_LOST', verb: 'was given up' },
  'restart-intensity': { name: 'StoppedError', code: 'RESTART_INTENSITY', verb: 'gave up' },
}

/** The error for a node that the runtime ended, and that therefore threw none. */
export function endingError(label: string, reason: DownReason, why = 'no reason was given'): ErrorInfo {
  const { name, code, verb } = ENDINGS[reason]
  return { name, code, message: `${label} ${verb}: ${why}` }
}

export function toSettled(event: Stored<'settled'>, read: (payload: Payload) => unknown): Settled {
  const { node: id, label, restarts } = event
  const spent = toSpent(event.spent)
  if (event.status === 'done') {
    const done = { id, label, status: 'done' as const, out: read(event.out), spent, restarts }
    return event.verdict ? { ...done, verdict: event.verdict } : done
  }
  const { reason, infra = false } = event
  const error = event.error ? (read(event.error) as ErrorInfo) : endingError(label, reason, event.why)
  return { id, label, status: 'down', reason, infra, error, spent, restarts }
}
