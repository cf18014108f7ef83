import { BudgetExhaustedError } from '../errors.js'
import { formatUsage, type Usage } from './amounts.js'

/** `what` opens the message: "square cannot start". */
export function shortOf(what: string, shortfall: Usage): BudgetExhaustedError {
  const message = `${what}: the budget is ${formatUsage(shortfall)} short. Give it a larger budget, or ask for less.`
  return new BudgetExhaustedError(message, shortfall)
}
