import { toUsage, type Usage } from '../budget/amounts.js'
import type { ErrorInfo } from '../error-info.js'
import { type EventType, PAYLOAD_FIELDS, type Stored } from '../record/events.js'
import type { Reader } from '../record/payload.js'
import { type Settled, toSettled } from '../settled.js'

type ValueField = Exclude<(typeof PAYLOAD_FIELDS)[number], 'error'>
const AMOUNT_FIELDS = ['limit', 'amounts', 'shortfall'] as const

type Opened<Event> = {
  [Field in keyof Event as Exclude<Field, 'balances'>]: Field extends ValueField
    ? unknown
    : Field extends 'error'
      ? ErrorInfo
      : Field extends (typeof AMOUNT_FIELDS)[number]
        ? Usage
        : Event[Field]
}

/** One entry of a run's journal, with its values decoded and its money in dollars. Later versions may add types. */
export type RunEvent =
  | { [Type in EventType]: Opened<Stored<Type>> }[Exclude<EventType, 'settled'>]
  | ({ type: 'settled'; seq: number; at: number; node: string; parent?: string; partial?: unknown } & Settled)

export function toRunEvent(stored: Stored, read: Reader): RunEvent {
  const { seq, at, type, balances: _, ...rest } = stored as Stored & { balances?: unknown }
  const event: Record<string, unknown> = { seq, at, type, ...Object.fromEntries(Object.entries(rest).sort(byKey)) }
  for (const field of AMOUNT_FIELDS) if (field in event) event[field] = toUsage(event[field] as Usage)
  for (const field of PAYLOAD_FIELDS) if (field in event) event[field] = read(event[field] as string)
  if (stored.type === 'settled')
    Object.assign(
      event,
      toSettled(stored, () => event[stored.status === 'done' ? 'out' : 'error']),
    )
  return event as RunEvent
}

/** Lua writes fields in no fixed order. */
function byKey([a]: [string, unknown], [b]: [string, unknown]): number {
  return a < b ? -1 : 1
}
