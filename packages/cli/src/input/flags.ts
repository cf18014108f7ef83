import { InputError } from '@coppice/actor-core'
import { type Budget, ROLES, type Role, splitBudget } from '@coppice/supervisor'

function splitPair(pair: string): [key: string, value: string] | undefined {
  const equals = pair.indexOf('=')
  return equals > 0 ? [pair.slice(0, equals).trim(), pair.slice(equals + 1).trim()] : undefined
}

/** `tokens=1000,usd=2.50`. The flag may be given more than once; a dimension may not. */
export function parseBudget(flags: string[]): Budget {
  const budget = new Map<string, number>()
  const refuse = (problem: string) =>
    new InputError('INVALID_BUDGET', `The budget is not valid: ${problem}. Write it like tokens=1000,usd=2.50.`)
  for (const part of flags.flatMap((flag) => flag.split(','))) {
    const [key, value] = splitPair(part) ?? []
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

export function parseLabels(flags: string[] = []): Record<string, string> {
  const labels = new Map<string, string>()
  for (const flag of flags) {
    const [key, value] = splitPair(flag) ?? []
    if (!key || !value) throw new InputError('INVALID_OPTION', `--label ${JSON.stringify(flag)} is not KEY=VALUE.`)
    if (labels.has(key)) throw new InputError('INVALID_OPTION', `--label ${key} is given twice.`)
    labels.set(key, value)
  }
  return Object.fromEntries(labels)
}

export function parseRoles(flags: string[] | undefined): Role[] {
  const roles = flags?.flatMap((flag) => flag.split(',').map((role) => role.trim())) ?? [...ROLES]
  const unknown = roles.find((role) => !ROLES.includes(role as Role))
  if (unknown === undefined) return [...new Set(roles as Role[])]
  throw new InputError('INVALID_OPTION', `${JSON.stringify(unknown)} is not a role. The roles are ${ROLES.join(', ')}.`)
}

export function leaseFromEnvironment(): number | undefined {
  const text = process.env.COPPICE_LEASE_MS
  if (!text) return undefined
  if (/^\d+$/.test(text) && Number(text) >= 100 && Number(text) <= 86_400_000) return Number(text)
  throw new InputError(
    'INVALID_OPTION',
    `COPPICE_LEASE_MS is ${JSON.stringify(text)}. Give milliseconds, from 100 to 86400000.`,
  )
}
