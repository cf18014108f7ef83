import { channels, defineAgent, defineApp, defineExecutor, defineGraph } from 'coppice'
import { witnessLeaf } from './witness'

const leaf = (name, update) => defineExecutor({ name, execute: (state, ctx) => witnessLeaf(ctx) ?? update(state) })

const relay = defineGraph({
  name: 'relay',
  channels: {
    early: channels.lastValue(),
    cache: channels.untracked(),
    count: channels.delta(),
    seen: channels.lastValue(),
  },
  nodes: {
    first: leaf('first', () => ({ early: 'from step 1', cache: 'warm', count: 1 })),
    second: leaf('second', () => ({ count: 1 })),
    pause: defineAgent({ name: 'pause', act: async (_, scope) => ({ count: await scope.ask('How many?') }) }),
    last: leaf('last', (state) => ({ seen: state })),
  },
  edges: [
    { from: 'START', to: 'first' },
    { from: 'first', to: 'second' },
    // A route need not be pure: what it chose is recorded.
    { from: 'second', to: ['pause'], route: () => (process.env.REBORN ? 'END' : 'pause') },
    { from: 'pause', to: 'last' },
  ],
})

export default defineApp({ root: relay })
