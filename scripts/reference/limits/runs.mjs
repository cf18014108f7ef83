import { inHelp } from './help.mjs'
import { bytes, characters, charactersAfterFirst, count, literal, roughYears, time } from './values.mjs'

const start = 'supervisor/client/start.ts'
const admission = 'supervisor/definitions/admission.ts'
const lua = 'supervisor/record/lua'
const restarts = `${lua}/includes/restarts.lua`
const worker = 'supervisor/worker/worker.ts'
const program = 'cli/program.ts'

const longestGrace = time(`${start} graceMs: z.int().min(0).max(#)`, `${program} '--grace-ms … whole(0, #)`)
const deepest = count(`${start} maxDepth: z.int().min(0).max(#)`, `${program} '--max-depth … whole(0, #)`)
const mostNodes = count(`${start} maxNodes: z.int().min(1).max(#)`, `${program} '--max-nodes … whole(1, #)`)

export const runs = {
  defaults: [
    [
      '`maxDepth`, `--max-depth`',
      inHelp('--max-depth', count(`${start} const DEFAULTS … maxDepth: #`)),
      `How far below the root a node may be. A deeper spawn is refused, and \`scope.call\` then throws \`DEPTH_EXCEEDED\`. At most ${deepest}.`,
    ],
    [
      '`maxNodes`, `--max-nodes`',
      inHelp('--max-nodes', count(`${start} const DEFAULTS … maxNodes: #`)),
      `How many nodes a run may have. One more spawn throws \`TOO_MANY_NODES\`. At most ${mostNodes}.`,
    ],
    [
      '`graceMs`, `--grace-ms`',
      inHelp('--grace-ms', time(`${start} const DEFAULTS … graceMs: #`)),
      `How long a node has to end after it is told to stop. Then it settles, even if its code still runs. At most ${longestGrace}.`,
    ],
    [
      '`onExhausted`, `--on-exhausted`',
      inHelp('--on-exhausted', literal(`${start} const DEFAULTS … onExhausted: #`)),
      'What a run does when its budget runs out. With `pause`, it waits for a top-up.',
    ],
    [
      '`backoff.initialMs` of a spawn',
      time(`${admission} initialMs ?? #`, `${restarts} initialMs = #`),
      'The wait before the first retry or restart. It doubles each time, and a random part is taken off.',
    ],
    [
      '`backoff.maxMs` of a spawn',
      time(`${admission} Math.max(initialMs, #)`, `${restarts} maxMs = #`),
      'The longest such wait. If you set a longer `initialMs`, that is the default.',
    ],
    [
      '`intensity.maxRestarts` of an agent',
      count(`${restarts} maxRestarts = #`),
      `If its children restart more often than this within \`withinMs\`, the agent ends as \`restart-intensity\`. At most ${count('supervisor/definitions/actor.ts maxRestarts: z.int().min(0).max(#)')}.`,
    ],
    [
      '`intensity.withinMs` of an agent',
      time(`${restarts} withinMs = #`),
      'The period in which those restarts are counted.',
    ],
    [
      '`initial` of `progressiveWidening`',
      count('supervisor/drivers/widening.ts initial = #'),
      'How many children start at first.',
    ],
    [
      '`maxChildren` of `progressiveWidening`',
      count('supervisor/drivers/widening.ts maxChildren = #'),
      'How many children may start in all.',
    ],
    [
      '`tolerance` of `compareCompute`',
      count('supervisor/drivers/equal-compute.ts tolerance = #'),
      'By what fraction the lowest spending may be below the highest, and still count as equal.',
    ],
  ],
  limits: [
    [
      'Size of a value, such as a task, a result or a message',
      bytes('actor-core/values/codec.ts MAX_VALUE_BYTES'),
      'It is refused with `VALUE_TOO_LARGE`. Keep the data in a file or an object store, and pass its name.',
    ],
    ['Levels of nesting in a value', count('actor-core/values/codec.ts MAX_NESTING'), 'The value is refused.'],
    [
      'Size of a value that is stored inside its journal event',
      bytes('supervisor/record/payload.ts MAX_INLINE_BYTES'),
      'It is stored separately. A view with `previews` shows only its size.',
    ],
    ["A run's id", charactersAfterFirst('supervisor/record/run-record.ts [a-zA-Z0-9_-]{0,#}'), 'The id is refused.'],
    [
      'The name of an agent or an executor',
      characters('supervisor/definitions/actor.ts name: printable(#)'),
      'The definition is refused.',
    ],
    ["A node's `label`", characters(`${admission} MAX_LABEL`), 'The label is shortened.'],
    [
      '`retries` of a spawn or a step',
      count(`${admission} retriesSchema = z.int().min(0).max(#)`),
      'The option is refused.',
    ],
    [
      'A duration, such as a deadline or a sleep',
      roughYears('supervisor/budget/amounts.ts MAX_DURATION_MS'),
      'The duration is refused.',
    ],
    [
      'The text of a question in `scope.ask`',
      characters('supervisor/scope/agent-scope.ts questionText = z.string().min(1).max(#)'),
      'The call throws `INVALID_OPTION`.',
    ],
    [
      "The JSON Schema of a question's answer",
      characters('supervisor/scope/ask.ts MAX_SCHEMA_CHARS'),
      'The question is published with an empty schema, so clients cannot show what answer it expects.',
    ],
    [
      'The name in `scope.patched`',
      characters('supervisor/scope/agent-scope.ts patchName = z.string().min(1).max(#)'),
      'The call throws `INVALID_OPTION`.',
    ],
    [
      'The key in `ctx.once`',
      characters('supervisor/leaf/once.ts key: z.string().min(1).max(#)'),
      'The key is refused.',
    ],
    [
      'One record, such as a result of `ctx.once` or a model reply',
      bytes('supervisor/attempt/records.ts MAX_RECORD_BYTES'),
      'It is not recorded, and the node gets a warning. A later attempt does that work again.',
    ],
    [
      'All records of one leaf or step',
      bytes(`${lua}/includes/records.lua MAX_BYTES`),
      'Further work is not recorded, and the node gets a warning.',
    ],
    [
      "An agent's reads of the clock or of random numbers, between two calls to its scope",
      count('supervisor/scope/agent-code.ts MAX_READINGS_BETWEEN_CALLS'),
      'Further reads are not journaled, so a replay gets other values. Move that code into a step.',
    ],
    [
      'Time for a replayed agent to make the next call in its history',
      time('supervisor/scope/replay.ts STALL_MS'),
      'If the agent is waiting on its scope instead, its code is taken to have changed, and it [parks](../guides/testing.md#when-the-code-does-not-match).',
    ],
    [
      'The shortest time between two reports of `ctx.progress`',
      time('supervisor/leaf/leaf-context.ts PROGRESS_INTERVAL_MS'),
      'If reports come faster, only the latest is written.',
    ],
    ["An error's message or stack", characters('supervisor/error-info.ts MAX_TEXT'), 'The rest is not stored.'],
    [
      "Errors in an error's chain of `cause`",
      count('supervisor/error-info.ts MAX_CAUSES'),
      'Deeper causes are not stored.',
    ],
    [
      'Warnings for one node',
      count(`${lua}/transitions/warn.lua MAX_WARNINGS`, 'supervisor/scope/agent-code.ts MAX_WARNINGS'),
      'Further warnings are dropped.',
    ],
    [
      'The `reason` of a cancel',
      characters('supervisor/control/commands.ts reason: z.string().max(#)'),
      'The command is refused.',
    ],
    [
      'The `id` of a command in the [control protocol](client.md#the-protocol)',
      characters('supervisor/control/service.ts id: z.union([z.string().min(1).max(#)'),
      'The command is refused.',
    ],
    [
      'Commands that one supervisor handles at once',
      count('supervisor/control/service.ts MAX_IN_FLIGHT'),
      'The reply is `MAILBOX_FULL`. Send the command again, with the same id.',
    ],
  ],
}

const lease = 'supervisor/worker/lease-length.ts'
const shortestLease = time(`${worker} leaseMs: z.int().min(#)`, `${lease} Number(text) >= #`)
const longestLease = time(`${worker} leaseMs: z … .max(#)`, `${lease} Number(text) <= #`)
const mostSlots = count(`${worker} slots: z.int().min(1).max(#)`, `cli/shared-flags.ts '--slots … whole(1, #)`)
const onTerminal = time('cli/commands/run-job.ts drainMs = process.stderr.isTTY ? #')
const offTerminal = time('cli/commands/run-job.ts drainMs = process.stderr.isTTY … : #')
const suspects = `${lua}/includes/queues.lua SUSPECT_AFTER_LOSSES = {`

export const workers = {
  defaults: [
    [
      '`slots`, `--slots`',
      inHelp('--slots', count(`${worker} slots: z … .default(#)`)),
      `How many leaves a worker runs at once. At most ${mostSlots}. If you give \`--max-parallel\`, \`coppice run\` raises the default to that times \`--best-of\`, if that is more.`,
    ],
    [
      '`COPPICE_LEASE_MS`',
      inHelp('COPPICE_LEASE_MS', time(`${worker} leaseMs: z … .default(#)`)),
      `How long the nodes of a dead worker wait before another worker takes them. From ${shortestLease} to ${longestLease}.`,
    ],
    [
      '`worker --drain-ms`',
      inHelp('worker --drain-ms', time('cli/commands/worker.ts drainMs = #', `${worker} stop(drainMs = #)`)),
      'How long running leaves have to end when their worker stops. The rest run again on another worker. `close()` of `startWorker` always uses the default.',
    ],
    [
      '`run --drain-ms`',
      inHelp('run --drain-ms', onTerminal, `${onTerminal.raw}; ${offTerminal.raw} off a terminal`),
      `How long work that is already paid for has to end after Ctrl-C. Without a terminal, the default is ${offTerminal}.`,
    ],
    [
      '`namespace`, `COPPICE_NAMESPACE`',
      inHelp('COPPICE_NAMESPACE', literal('actor-core/actors/address.ts DEFAULT_NAMESPACE')),
      `Keeps deployments on the same servers apart. At most ${characters('actor-core/actors/address.ts [\\w-]{1,#}')}.`,
    ],
    [
      '`COPPICE_LOG_LEVEL`',
      inHelp('COPPICE_LOG_LEVEL', literal('actor-core/log.ts COPPICE_LOG_LEVEL || #')),
      `How much is logged. In \`startTestCluster\`, the default is ${literal('coppice/testing.ts COPPICE_LOG_LEVEL || #')}.`,
    ],
    [
      '`COPPICE_NATS_IMAGE`',
      literal('coppice/local/containers.ts COPPICE_NATS_IMAGE || #'),
      'The image of NATS, when a test cluster runs in containers.',
    ],
    [
      '`COPPICE_REDIS_IMAGE`',
      literal('coppice/local/containers.ts COPPICE_REDIS_IMAGE || #'),
      'The image of Redis, in the same case.',
    ],
  ],
  limits: [
    [
      'Workers that may die while they run one node',
      count(`${lua}/includes/lifecycle.lua MAX_LOSSES`),
      `At this count the node ends as \`worker-lost\`. It is [treated as the possible cause](../guides/failures.md#a-leaf-that-harms-its-worker) earlier: a leaf after ${count(`${suspects} executor = #`)} deaths, and an agent after ${count(`${suspects} … agent = #`)}.`,
    ],
    [
      "Time that code may block a worker's event loop",
      time('supervisor/worker/watchdog-thread.ts STUCK_AFTER_MS'),
      `The worker is shown as stuck, and keeps its lease. It logs a warning after ${time('supervisor/worker/stuck-worker.ts LOG_AFTER_MS')}.`,
    ],
    [
      'Time that a cancelled node may block the event loop',
      time('supervisor/worker/stuck-worker.ts PATIENCE_MS'),
      '`coppice worker` hands its other work over, and ends its own process.',
    ],
    ['The name of a worker label', characters(`${admission} .record(printable(#)`), 'The label is refused.'],
    [
      'The value of a worker label',
      characters(`${admission} .record(printable( … printable(#)`),
      'The label is refused.',
    ],
    [
      'Time to connect to Redis',
      time('actor-core/connections/redis-client.ts CONNECT_TIMEOUT_MS'),
      'That try to connect fails.',
    ],
    [
      'Time for Redis to reply',
      time('actor-core/connections/redis-client.ts SILENCE_LIMIT_MS'),
      'The connection is replaced by a new one.',
    ],
  ],
}
