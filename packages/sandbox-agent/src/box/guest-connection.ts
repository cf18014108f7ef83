import type { ZodType } from 'zod'
import type { Guest } from '../guest/protocol.js'

export interface GuestCall<Event> {
  signal?: AbortSignal
  /** Each event is checked against `schema` before it is taken. */
  events?: { schema: ZodType<Event>; take(event: Event): unknown }
}

/** Calls a method of one box's init, wherever that box is. */
export type GuestConnection = <Method extends keyof Guest, Event>(
  method: Method,
  params: Parameters<Guest[Method]>[0],
  call?: GuestCall<Event>,
) => Promise<unknown>
