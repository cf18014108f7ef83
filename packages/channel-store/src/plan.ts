// From a user's update to edits, and from a refusal back to an error. Both stores share these.
import { InputError, messageOf, parse } from '@coppice/actor-core'
import { z } from 'zod'
import type { Edit, Rules } from './channel.js'
import { assertJson, isRecord, type Json } from './json.js'
import { type Spec, toValue } from './spec.js'

export interface Update {
  writes: readonly (readonly [string, unknown])[]
  step?: number
  id?: string
  writer?: string
}

/** A write that cannot be made is kept in its place, since an earlier conflict outranks it. */
export interface PlannedWrite {
  name: string
  rules?: Rules
  edit?: Edit
  problem?: string
}

/**
 * Why an update was refused. `write` counts from 0. The checks go in this order: the step; then, write by write, the
 * name and conflicts; then, write by write, the values.
 */
export type WriteRefusal =
  | { code: 'STALE_STEP'; step: number }
  | { code: 'UNKNOWN_CHANNEL' | 'INVALID_VALUE'; write: number }
  | { code: 'INVALID_CONCURRENT_UPDATE'; write: number; other?: string; id?: string }
  | { code: 'CHANNEL_MISMATCH'; write: number; kind: string }

const updateSchema = z.strictObject({
  writes: z.array(z.tuple([z.string(), z.unknown()])),
  step: z.int().min(0).optional(),
  id: z.string().max(1024).optional(),
  writer: z.string().max(1024).optional(),
})

/** The ids in a write that no other update may write in the same step. */
export const exclusiveIdsOf = ({ rules, edit }: PlannedWrite): string[] =>
  rules?.exclusiveIds && edit?.op === 'extend' ? edit.items.map(({ id }) => id as string) : []

export function checkUpdate(update: unknown): Update {
  return parse(updateSchema, update, 'INVALID_OPTION', 'The update')
}

function planWrite(
  spec: Spec,
  name: string,
  value: unknown,
  toEdit: (rules: Rules, value: Json) => Edit,
): PlannedWrite {
  const rules = spec.all.get(name)
  if (!rules) return { name }
  try {
    assertJson(value)
    return { name, rules, edit: toEdit(rules, value) }
  } catch (error) {
    return { name, rules, problem: messageOf(error) }
  }
}

/** `currentOf` gives the JSON text that a channel holds before this update. It is asked only for users' own folds. */
export function planWrites(
  spec: Spec,
  { writes }: Update,
  currentOf: (name: string) => string | undefined,
): PlannedWrite[] {
  const folded = new Map<string, unknown>()
  const lastWrites = new Map(writes.map(([name], index) => [name, index]))
  return writes.map(([name, value], index) =>
    planWrite(spec, name, value, (rules, write) => {
      if (!rules.merge) return rules.edit(write)
      const merged = rules.merge(folded.has(name) ? folded.get(name) : toValue(rules, currentOf(name)), write)
      folded.set(name, merged)
      // Only the last result is stored, so only that is worth checking and spelling out.
      if (lastWrites.get(name) !== index) return rules.edit(null)
      assertJson(merged)
      return rules.edit(merged)
    }),
  )
}

/** For an update that is planned later, by when the caller may have changed its objects. */
export function copyUpdate(given: unknown): Update {
  const { writes, ...rest } = checkUpdate(given)
  const copy = (value: unknown) => {
    try {
      assertJson(value)
      return structuredClone(value)
    } catch {
      // It is refused in its turn.
      return value
    }
  }
  return { ...rest, writes: writes.map(([name, value]) => [name, copy(value)]) }
}

/** The writes that give an empty store the values of a snapshot. Throws if one cannot be made. */
export function planRestore(spec: Spec, snapshot: unknown, step: number | undefined): PlannedWrite[] {
  if (!isRecord(snapshot)) throw new InputError('INVALID_VALUE', 'A snapshot is an object of channel names and values.')
  const update = checkUpdate({ writes: Object.entries(snapshot), step })
  // A kind's value, as its first edit, is that value again. A user's own fold is left out: it might make something else.
  const planned = update.writes.map(([name, value]) => planWrite(spec, name, value, (rules, json) => rules.edit(json)))
  const write = planned.findIndex(({ edit }) => !edit)
  if (write < 0) return planned
  throw toError(spec, update, planned, { code: planned[write]?.rules ? 'INVALID_VALUE' : 'UNKNOWN_CHANNEL', write })
}

export function mismatch(name: string, stored: string, expected: string): InputError {
  const message = `The channel ${JSON.stringify(name)} is stored as ${stored}, but this spec has it as ${expected}. Use one spec for one store.`
  return new InputError('CHANNEL_MISMATCH', message)
}

export function toError(spec: Spec, update: Update, planned: PlannedWrite[], refusal: WriteRefusal): InputError {
  const { step, writer } = update
  if (refusal.code === 'STALE_STEP') {
    return new InputError(
      refusal.code,
      `The update is for step ${step}, but the channels are at step ${refusal.step} already.`,
    )
  }
  const { name, rules, problem } = planned[refusal.write] as PlannedWrite
  if (!rules) return spec.unknown(name)
  if (refusal.code === 'CHANNEL_MISMATCH') return mismatch(name, refusal.kind, rules.kind)

  const channel = `The ${rules.kind} channel ${JSON.stringify(name)}`
  if (refusal.code !== 'INVALID_CONCURRENT_UPDATE') {
    const from = writer === undefined ? '' : ` from ${JSON.stringify(writer)}`
    return new InputError('INVALID_VALUE', `${channel} cannot take the value${from}: ${problem ?? rules.demands}.`)
  }
  const writers = [refusal.other, writer]
  const both = writers.map((each) => (each === undefined ? 'an unnamed writer' : JSON.stringify(each))).join(' and ')
  const what = refusal.id ? `The key ${refusal.id.slice(0, 200)} of ${channel.replace('The', 'the')}` : channel
  const message = `${what} was written twice in step ${step}, by ${both}. Let only one write it, or use a kind that combines writes, such as topic.`
  return Object.assign(new InputError(refusal.code, message), { channel: name, step, writers })
}
