import { inspect } from 'node:util'
import { functionSchema as fn, InputError, parse } from '@coppice/actor-core'
import { z } from 'zod'
import type { Channel, Edit, Rules } from './channel.js'
import { isRecord, type Json } from './json.js'

/** A write to a list: one item, or an array of items. To add an item that is itself an array, wrap it in another. */
export type OneOrMany<Item> = Exclude<Item, readonly unknown[]> | readonly Item[]

const spread = (write: Json) => (Array.isArray(write) ? write : [write])
const replace = (write: Json): Edit => ({ op: 'set', json: JSON.stringify(write) })
const append = (write: Json): Edit => ({
  op: 'extend',
  items: spread(write).map((item) => ({ json: JSON.stringify(item) })),
})

/** An object, kept as a list of its pairs. */
const byKey: Pick<Rules, 'edit' | 'assemble'> = {
  edit(write) {
    if (!isRecord(write)) throw new Error('it is not an object of names and values')
    return {
      op: 'extend',
      items: Object.entries(write).map((pair) => ({ json: JSON.stringify(pair), id: JSON.stringify(pair[0]) })),
    }
  },
  assemble: (pairs) => Object.fromEntries(pairs as [string, Json][]),
}

const kind = <Value, Write>(rules: Rules) => Object.freeze(rules) as Channel<unknown> as Channel<Value, Write>

/** What `defineChannel` takes. */
export interface ChannelDefinition<Value, Write> {
  /** Stored with the channel, so that processes which disagree about its kind are told. */
  kind: string
  /** The new value. `current` is `undefined` while unset. It must be pure: Redis may have it run again. Throw to refuse. */
  merge(current: Value | undefined, write: Write): Value
  /** Default: always. */
  isReady?(value: Value | undefined): boolean
  /** Two updates in one step conflict. */
  exclusive?: boolean
  /** Unset when the step advances. */
  ephemeral?: boolean
  /** Left out of snapshots. */
  untracked?: boolean
}

const flag = z.boolean().optional()
const definitionSchema = z.strictObject({
  kind: z.string().regex(/^[\w -]{1,64}$/),
  merge: fn,
  isReady: fn.optional(),
  exclusive: flag,
  ephemeral: flag,
  untracked: flag,
})

/**
 * Defines a kind of channel of your own.
 *
 * @example
 * const tags = defineChannel({ kind: 'tags', merge: (all: string[] = [], tag: string) => [...new Set([...all, tag])] })
 */
export function defineChannel<Value, Write = Value>(
  definition: ChannelDefinition<Value, Write>,
): Channel<Value, Write> {
  parse(definitionSchema, definition, 'INVALID_DEFINITION', 'The kind of channel')
  const { merge, isReady, ...traits } = definition
  return kind({
    ...traits,
    // Processes that disagree on this would disagree on what the channel holds.
    kind: traits.ephemeral ? `${traits.kind} (ephemeral)` : traits.kind,
    // A copy, since the function may change it, and may be run again.
    merge: (current, write) => merge(current as Value | undefined, structuredClone(write) as Write),
    edit: replace,
    readyAt: isReady && { test: isReady as (value: unknown) => boolean },
  })
}

function aggregate(fold: 'add' | 'min' | 'max'): Channel<number, number>
function aggregate<Item = unknown>(fold: 'append'): Channel<Item[], readonly Item[]>
function aggregate<Value>(fold: (current: Value, incoming: Value) => Value): Channel<Value, Value>
function aggregate(fold: string | ((current: Json, incoming: Json) => Json)): Channel {
  if (typeof fold === 'function') {
    return defineChannel<Json>({
      kind: 'aggregate',
      merge: (current, write) => (current === undefined ? write : fold(current, write)),
    })
  }
  if (fold === 'append') {
    const edit = (write: Json): Edit =>
      Array.isArray(write) ? append(write) : { op: 'seed', json: JSON.stringify(write) }
    return kind({ kind: 'aggregate append', edit, demands: 'it joins arrays, and nothing else' })
  }
  if (fold === 'add' || fold === 'min' || fold === 'max') {
    const edit = (write: Json): Edit => ({ op: fold, json: JSON.stringify(write) })
    return kind({ kind: `aggregate ${fold}`, edit, demands: 'it combines only numbers, and the result must be finite' })
  }
  throw new InputError(
    'INVALID_DEFINITION',
    `${inspect(fold)} is not a fold. Use "add", "min", "max", "append" or a function.`,
  )
}

/** The built-in kinds of channel. A channel is a shared value with a rule for merging writes. */
export const channels = {
  /** Each write replaces the last. Two updates in one step conflict. */
  lastValue: <Value = unknown>() => kind<Value, Value>({ kind: 'lastValue', exclusive: true, edit: replace }),

  /** Like `lastValue`, and unset when the step advances. */
  ephemeral: <Value = unknown>() =>
    kind<Value, Value>({ kind: 'ephemeral', exclusive: true, ephemeral: true, edit: replace }),

  /** Like `lastValue`, and left out of snapshots and checkpoints. */
  untracked: <Value = unknown>() =>
    kind<Value, Value>({ kind: 'untracked', exclusive: true, untracked: true, edit: replace }),

  /** A list that grows. */
  topic: <Item = unknown>() => kind<Item[], OneOrMany<Item>>({ kind: 'topic', edit: append }),

  /** The first write is the value; each later one is folded into it. */
  aggregate,

  /** A sum that refuses to go wrong. */
  delta: () =>
    kind<number, number>({
      kind: 'delta',
      demands: 'its total must stay finite, and must not lose integer precision',
      edit(write) {
        if (typeof write !== 'number') throw new Error('it is not a number')
        return { op: 'delta', json: JSON.stringify(write) }
      },
    }),

  /** A list in which an object whose string `id` is known replaces that entry. */
  messages: <Message = unknown>() =>
    kind<Message[], OneOrMany<Message>>({
      kind: 'messages',
      edit: (write) => ({
        op: 'extend',
        items: spread(write).map((item) => ({
          json: JSON.stringify(item),
          id: isRecord(item) && typeof item.id === 'string' ? JSON.stringify(item.id) : undefined,
        })),
      }),
    }),

  /** An object whose writes are merged by key. Two updates of one key in one step conflict. */
  map: <Value = unknown>() =>
    kind<Record<string, Value>, Record<string, Value>>({ kind: 'map', exclusiveIds: true, ...byKey }),

  /** A `topic` that is ready once it has `count` items. */
  barrier: <Item = unknown>(count: number) =>
    kind<Item[], OneOrMany<Item>>({
      kind: 'barrier',
      edit: append,
      readyAt: { count: parse(z.int().min(0), count, 'INVALID_DEFINITION', "A barrier's count") },
    }),

  /** An object that gathers keys, and is ready once it has every one of `names`. */
  namedBarrier: <Value = unknown>(names: readonly string[]) =>
    kind<Record<string, Value>, Record<string, Value>>({
      kind: 'namedBarrier',
      ...byKey,
      readyAt: {
        ids: parse(z.array(z.string()), names, 'INVALID_DEFINITION', "A barrier's names").map((name) =>
          JSON.stringify(name),
        ),
      },
    }),
}

/** Whether a channel of this kind is ever unready. */
export const canBeUnready = (channel: Channel) => (channel as Rules).readyAt !== undefined

/** Whether two updates of a channel of this kind can conflict. */
export const canConflict = (channel: Channel) => Boolean(channel.exclusive || (channel as Rules).exclusiveIds)
