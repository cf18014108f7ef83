import { MAX_TIMER_MS, parse } from '@coppice/actor-core'
import { z } from 'zod'
import { splitBudget } from '../budget/amounts.js'
import type { Admission } from '../record/operations.js'
import type { Payload } from '../record/payload.js'
import type { Actor } from '../types/actor.js'
import type { SpawnOptions } from '../types/spawn-options.js'
import { type Definition, definitionOf, printable } from './actor.js'
import { withProtocol } from './protocol.js'

const MAX_LABEL = 256

export const labelsSchema = z
  .record(printable(64).regex(/^[^=]*$/, 'must not contain "="'), printable(128))
  .refine((labels) => Object.keys(labels).length <= 32, 'must have at most 32 labels')

export const retriesSchema = z.int().min(0).max(1_000_000)

const optionsSchema = z.strictObject({
  budget: z.unknown().optional(),
  label: z.string().optional(),
  restart: z.enum(['temporary', 'transient', 'permanent']).optional(),
  backoff: z
    .strictObject({ initialMs: z.int().min(0).optional(), maxMs: z.int().min(0).max(1e13).optional() })
    .optional(),
  placement: labelsSchema.optional(),
  retries: retriesSchema.optional(),
  timeoutMs: z.number().positive().max(MAX_TIMER_MS).optional(),
})

/** `KEY=VALUE` for each label, in a fixed order. */
export function toLabelList(labels: Record<string, string>): string[] {
  return Object.entries(labels)
    .map(([key, value]) => `${key}=${value}`)
    .sort()
}

/** Checks a spawn's options, and puts them as the record wants them. */
export function toAdmission(actor: Definition, task: Payload, options: SpawnOptions | undefined): Admission {
  if (options !== undefined) parse(optionsSchema, options, 'INVALID_OPTION', `The spawn of ${actor.name}`)
  const { budget, label, restart, backoff, placement, retries, timeoutMs } = options ?? {}
  const { limit, deadlineMs } = splitBudget(budget)
  const initialMs = backoff?.initialMs ?? 100
  const asked = placement && toLabelList(placement)
  const labels = retries || timeoutMs ? withProtocol(asked) : asked
  return {
    deadlineMs,
    spec: {
      kind: actor.kind,
      actor: actor.name,
      task,
      limit,
      // A label is for show, so one that is too long is cut rather than made to fail the work.
      label: (label && label.length > MAX_LABEL ? `${label.slice(0, MAX_LABEL - 1)}…` : label)?.toWellFormed(),
      restart: restart === 'temporary' ? undefined : restart,
      backoff: backoff && { initialMs, maxMs: backoff.maxMs ?? Math.max(initialMs, 5_000) },
      placement: labels?.length ? labels : undefined,
      retries: retries || undefined,
      timeoutMs: timeoutMs && Math.ceil(timeoutMs),
      ...(actor.kind === 'agent'
        ? { strategy: actor.strategy, intensity: actor.intensity }
        : { once: actor.takeover === false || undefined }),
    },
  }
}

/** Throws what a spawn with these options would throw, so that a mistake can be reported before any work starts. */
export function checkSpawnOptions(actor: Actor, options: SpawnOptions): void {
  toAdmission(definitionOf(actor), '', options)
}
