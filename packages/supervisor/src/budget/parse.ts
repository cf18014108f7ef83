import { InputError } from '@coppice/actor-core'
import { type Budget, splitBudget } from './amounts.js'

/** `tokens=1000,usd=2.50`. The flag may be given more than once; a dimension may not. */
export function parseBudget(flags: string[]): Budget {
  const budget = new Map<string, number>()
  const refuse = (problem: string) =>
    new InputError('INVALID_BUDGET', `The budget is not valid: ${problem}. Write it like tokens=1000,usd=2.50.`)
  for (const part of flags.flatMap((flag) => flag.split(','))) {
    const [key, value] = part.match(/^\s*([^=]+?)\s*=\s*(.*?)\s*$/s)?.slice(1) ?? []
    if (key === undefined || value === undefined) throw refuse(`${JSON.stringify(part)} is not NAME=AMOUNT`)
    if (budget.has(key)) throw refuse(`${key} is given twice`)
    if (!/^(\d+(_\d+)*(\.\d*)?|\.\d+)(e\d+)?$/.test(value)) {
      throw refuse(`${key} is ${JSON.stringify(value)}, and must be a number, zero or more`)
    }
    budget.set(key, Number(value.replaceAll('_', '')))
  }
  const parsed = Object.fromEntries(budget)
  splitBudget(parsed)
  return parsed
}
