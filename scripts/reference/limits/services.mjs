import { bytes, characters, charactersAfterFirst, count, literal, roughDays, time } from './values.mjs'

const emit = 'supervisor/record/lua/transitions/emit.lua MAX_NODE_BYTES, MAX_RUN_BYTES ='
const schedules = 'supervisor/schedules/schedules.ts'
const tags = 'supervisor/definitions/tags.ts'
const history = 'supervisor/scope/history-length.ts'

export const services = {
  defaults: [
    [
      '`timezone` of a schedule',
      literal(`${schedules} timezone: z … .default(#)`),
      'The time zone in which `cron` is read.',
    ],
    [
      '`overlap` of a schedule',
      literal(`${schedules} overlap: z … .default(#)`),
      'Whether a run starts while the last one has not ended. With `skip`, it does not.',
    ],
    [
      '`mailboxSize` in `coppice/actors`',
      count('actor-core/actors/actor.ts mailboxSize ?? #'),
      'How many messages may wait for an actor. One more is dropped, and a request gets `MAILBOX_FULL`.',
    ],
    [
      '`timeoutMs` of `request` in `coppice/actors`',
      time('actor-core/actors/system.ts timeoutMs = #'),
      `How long a request waits before it throws \`TIMEOUT\`. At most ${roughDays('actor-core/timers.ts MAX_TIMER_MS')}.`,
    ],
    [
      '`leaseMs` of `lease` in `coppice/actors`',
      time('actor-core/store.ts leaseMs = #'),
      'How long a lease lasts if it is not renewed.',
    ],
  ],
  limits: [
    [
      "One node's stream",
      bytes(`${emit} #`, 'supervisor/attempt/stream-writer.ts MAX_BYTES'),
      'Further chunks are dropped. The work goes on, and the node gets a `STREAM_FULL` warning.',
    ],
    ['All streams of one run', bytes(`${emit} … , #`), 'The same happens as for one node.'],
    ['Tags on a run', count(`${tags} MAX_TAGS`), 'The run is refused.'],
    ["A tag's name", characters(`${tags} tagName = printable(#)`), 'The run is refused.'],
    ["A tag's value", characters(`${tags} tagValue = printable(#)`), 'The run is refused.'],
    [
      "`concurrency` or `rate.count` in an executor's `limit`",
      count('supervisor/definitions/actor.ts count = z.int().min(1).max(#)'),
      'The definition is refused.',
    ],
    [
      "What `key` in an executor's `limit` returns",
      characters('supervisor/leaf/permit.ts MAX_KEY'),
      'The leaf fails with `INVALID_TASK`.',
    ],
    [
      'Time that a free place under a `limit` is kept for the next leaf in line',
      time('supervisor/limits/lua/prelude.lua RESERVED_MS'),
      'If no worker has a slot for that leaf, the place is offered to the one after it.',
    ],
    ["A schedule's id", charactersAfterFirst(`${schedules} [\\w-]{0,#}`), 'The schedule is refused.'],
    ["A schedule's `cron`", characters(`${schedules} cron: z.string().max(#)`), 'The schedule is refused.'],
    ["A schedule's task", bytes(`${schedules} MAX_TASK_BYTES`), 'The schedule is refused with `VALUE_TOO_LARGE`.'],
    [
      'How late a scheduled run may start',
      time('supervisor/schedules/times.ts CATCH_UP_MS'),
      'That time gets no run, unless it is the latest one that was missed.',
    ],
    [
      "Calls in an agent's history, not counting `spawn` and `map`",
      count(`${history} LONG_CALLS`),
      'The agent goes on, with a `HISTORY_LONG` warning. See [agents that live long](../guides/web-apps.md#agents-that-live-long).',
    ],
    [
      "Values in an agent's history",
      bytes(`${history} LONG_BYTES`),
      `The agent gets the same warning, once it has made ${count(`${history} LEAST_CALLS`)} calls.`,
    ],
    [
      'An address in `coppice/actors`, after escaping',
      bytes('actor-core/actors/address.ts MAX_SUBJECT_BYTES'),
      'The address is refused.',
    ],
    [
      'A message in `coppice/actors`',
      "The NATS server's `max_payload`",
      'The message is refused. Store it as a blob, and send its id.',
    ],
  ],
}

export const channels = {
  defaults: [
    [
      '`maxSteps` of a graph',
      count('graph/definition.ts maxSteps = #'),
      'How many supersteps a graph may run. One more fails it with `STEP_LIMIT`.',
    ],
  ],
  limits: [
    [
      'Size of a value that is written to a channel',
      bytes('channel-store/json.ts MAX_BYTES'),
      'The write is refused with `INVALID_VALUE`.',
    ],
    [
      'Levels of nesting in such a value',
      count('channel-store/json.ts MAX_NESTING'),
      'The write is refused with `INVALID_VALUE`.',
    ],
    [
      'The `id` or the `writer` of a write',
      characters('channel-store/plan.ts id: z.string().max(#)', 'channel-store/plan.ts writer: z.string().max(#)'),
      'The write is refused.',
    ],
    [
      'The name of a channel store',
      characters('channel-store/redis/hub.ts storeName.length > #'),
      'It is refused with `INVALID_OPTION`.',
    ],
    ['The name of a kind of channel', characters('channel-store/kinds.ts [\\w -]{1,#}'), 'The definition is refused.'],
    ["The name of a graph's node", characters('graph/check.ts name.length > #'), 'The graph is refused.'],
    [
      "A graph's tracked state, which is saved as one value",
      bytes('actor-core/values/codec.ts MAX_VALUE_BYTES'),
      'The checkpoint is refused, and the graph fails.',
    ],
  ],
}
