import type { Json } from './json.js'

declare const types: unique symbol

/** A kind of channel, which holds a `Value` and is written with a `Write`. It has no state of its own. */
export interface Channel<Value = unknown, Write = never> {
  readonly kind: string
  /** Two updates in one step conflict. */
  readonly exclusive?: boolean
  /** Unset when the step advances. */
  readonly ephemeral?: boolean
  /** Carries the types, and nothing at run time. */
  readonly [types]?: (write: Write) => Value
}

/** A set of channels, by name. */
export type ChannelSpec = Record<string, Channel>
export type NameOf<Spec> = keyof Spec & string
export type ValueOf<Kind> = Kind extends Channel<infer Value, never> ? Value : never
export type WriteOf<Kind> = Kind extends Channel<unknown, infer Write> ? Write : never

/** The values of the channels that are set. */
export type StateOf<Spec extends ChannelSpec> = { [Name in keyof Spec]?: ValueOf<Spec[Name]> }
/** Writes as pairs of a channel's name and a value, so that one channel can be written twice. */
export type ChannelWrites<Spec extends ChannelSpec> = readonly {
  [Name in NameOf<Spec>]: readonly [Name, WriteOf<Spec[Name]>]
}[NameOf<Spec>][]

/** A group of writes to channels. Either all of them are applied, or none. */
export interface ChannelUpdate<Spec extends ChannelSpec> {
  writes: ChannelWrites<Spec>
  /** A higher step than the last clears the ephemerals and the record of conflicts. A lower one is refused. */
  step?: number
  /** An update with an id that has been applied is ignored, so it is safe to send again. */
  id?: string
  /** Named in the error if this update is in a conflict. */
  writer?: string
}

/** One entry of a list, as JSON text. One whose `id` is known replaces that entry; any other is appended. */
export interface Item {
  json: string
  id?: string
}

/**
 * What a write does to a stored channel. Every kind comes down to these, so they are all that `ChannelSet` and the Lua
 * have to agree on. The first edit of an unset channel sets it to its `json` or its `items`.
 */
export type Edit =
  | { op: 'set' | 'add' | 'min' | 'max' | 'delta'; json: string }
  | { op: 'extend'; items: Item[] }
  /** Fails unless it is the first. */
  | { op: 'seed'; json: string }

export interface Rules extends Channel {
  /** Left out of snapshots. */
  untracked?: boolean
  /** Two updates in one step conflict if they have an item with the same id. */
  exclusiveIds?: boolean
  /** Throws if the write is of no use to this kind. */
  edit(write: Json): Edit
  /** A user's own fold. `edit` is then given its result. */
  merge?(current: unknown, write: Json): unknown
  /** Why an edit of this kind can fail on what the channel holds. */
  demands?: string
  /** Makes the value out of a list's entries. Default: the list itself. */
  assemble?(entries: Json[]): Json
  readyAt?: { count: number } | { ids: string[] } | { test(value: Json | undefined): boolean }
}
