import { daysIn } from './calendar.mjs'
import { split } from './money.mjs'

export function firstRent(monthly, [year, month, day], tenants) {
  const days = daysIn(year, month)
  return split(Math.round((monthly * (days - day - 1)) / days), tenants)
}
