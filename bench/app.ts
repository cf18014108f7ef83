import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { setTimeout as delay } from 'node:timers/promises'
import { channels, defineAgent, defineApp, defineExecutor, defineGraph } from 'coppice'
import { median, timed } from './measure.js'
import { modelActors } from './model-actors.js'

const range = (length: number) => Array.from({ length }, (_, n) => n + 1)

const noop = defineExecutor({ name: 'noop', execute: (n: number) => n })

/** Spawns and collects `count` leaves, each with a budget of its own. */
export const fanOut = defineAgent({
  name: 'fan-out',
  async act(count: number, scope) {
    await Promise.all(range(count).map((n) => scope.spawn(noop, n, { budget: { tokens: 10 } })))
    let sum = 0
    for await (const child of scope.settled()) if (child.status === 'done') sum += child.out as number
    return sum
  },
})

export const cooperative = defineExecutor({
  name: 'cooperative',
  execute: async (_: number, ctx) => void (await once(ctx.signal, 'abort')),
})

const branch = defineAgent({ name: 'branch', act: (leaves: number, scope) => scope.map(cooperative, range(leaves)) })

/** A tree that runs until it is cancelled. */
export const tree = defineAgent({
  name: 'tree',
  act: ({ branches, leaves }: { branches: number; leaves: number }, scope) =>
    scope.map(branch, range(branches).fill(leaves)),
})

/** Routes `count` branches of one node, and folds what they write. */
export const scatter = defineGraph({
  name: 'scatter',
  channels: { count: channels.lastValue<number>(), sum: channels.aggregate('add') },
  nodes: { add: defineExecutor({ name: 'add', execute: (n: number) => ({ sum: n }) }) },
  edges: [
    { from: 'START', to: 'add', route: ({ count = 0 }) => range(count).map((input) => ({ node: 'add', input })) },
  ],
})

/** Gives the median time of `count` calls, made one after another. It reads the clock, so it must never be replayed. */
export const oneByOne = defineAgent({
  name: 'one-by-one',
  async act(count: number, scope) {
    const times: number[] = []
    for (const n of range(count)) times.push(await timed(() => scope.call(noop, n, { budget: { tokens: 10 } })))
    return median(times)
  },
})

/** Collects `count` leaves, and then asks until the answer is no. */
export const veteran = defineAgent({
  name: 'veteran',
  async act(count: number, scope) {
    await scope.map(noop, range(count))
    while (await scope.ask('Again?'));
  },
})

export const asker = defineAgent({ name: 'asker', act: (_: number, scope) => scope.ask('May I?') })

/** Emits the time, `count` times, at about the pace of a fast model. */
export const ticker = defineExecutor({
  name: 'ticker',
  async execute(count: number, ctx) {
    for (const _ of range(count)) ctx.emit(String(await delay(3).then(process.hrtime.bigint)))
  },
})

const nap = defineExecutor({ name: 'nap', execute: () => delay(50) })

export const naps = defineAgent({
  name: 'naps',
  async act({ count, placement }: { count: number; placement: Record<string, string> }, scope) {
    await scope.map(nap, range(count), { placement })
  },
})

const text = (length: number) => randomBytes(length / 2).toString('hex')
const reply = defineExecutor({ name: 'reply', execute: (_: unknown[]) => text(100) })

export const chat = defineAgent({
  name: 'chat',
  uses: [reply],
  async act(turns: number, scope) {
    const messages: unknown[] = []
    while (messages.length < turns) messages.push({ role: 'assistant', content: await scope.call(reply, messages) })
  },
})

export const toolLoop = defineGraph({
  name: 'tool-loop',
  maxSteps: 1_000,
  channels: { messages: channels.messages<object>(), rounds: channels.lastValue<number>() },
  nodes: {
    turn: defineExecutor({ name: 'turn', execute: () => ({ messages: { role: 'tool', content: text(2_000) } }) }),
  },
  edges: [
    { from: 'START', to: 'turn' },
    {
      from: 'turn',
      to: ['turn', 'END'],
      route: ({ messages = [], rounds = 0 }) => (messages.length < rounds ? 'turn' : 'END'),
    },
  ],
})

export default defineApp({
  actors: [
    chat,
    toolLoop,
    scatter,
    fanOut,
    noop,
    tree,
    branch,
    cooperative,
    oneByOne,
    veteran,
    asker,
    ticker,
    nap,
    naps,
    ...modelActors,
  ],
})
