import { parse } from '@coppice/actor-core'
import { z } from 'zod'
import { toDuration } from '../budget/amounts.js'

const optionsSchema = z
  .strictObject({ timeoutMs: z.unknown().optional() }, 'write it as receive({ timeoutMs })')
  .optional()

/** The timeout of a `receive`, checked. */
export function timeoutOf(options: unknown): number | undefined {
  const timeoutMs = parse(optionsSchema, options, 'INVALID_OPTION', 'The argument of receive')?.timeoutMs
  return timeoutMs === undefined ? undefined : toDuration(timeoutMs, 'timeoutMs')
}
