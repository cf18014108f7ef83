import { CoppiceError } from '@coppice/actor-core'

/** A hold, a charge or a child does not fit the budget. A node that does not catch this ends as `budget-exhausted`. */
export class BudgetExhaustedError extends CoppiceError {
  static override readonly name: string = 'BudgetExhaustedError'
  /** How much more was needed, in each dimension that fell short. */
  readonly shortfall: { tokens?: number; usd?: number; iterations?: number }

  constructor(message: string, shortfall: BudgetExhaustedError['shortfall'] = {}) {
    super('BUDGET_EXHAUSTED', message)
    this.shortfall = shortfall
  }
}

/** Work was stopped, and did not fail: the reason of an aborted `signal`, or why a child has no result. */
export class StoppedError extends CoppiceError {
  static override readonly name: string = 'StoppedError'
}

/** Throw this for a failure that another try would not fix. Any error with `retryable: false` does the same. */
export class NonRetryableError extends CoppiceError {
  static override readonly name: string = 'NonRetryableError'
  readonly retryable = false

  constructor(message: string, options?: ErrorOptions) {
    super('NOT_RETRYABLE', message, options)
  }
}
