import { once } from 'node:events'
import { channels, defineAgent, defineApp, defineExecutor, defineGraph } from 'coppice'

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

export default defineApp({ actors: [scatter, fanOut, noop, tree, branch, cooperative] })
