// Never run: package.test.ts type-checks it against the installed package.
import {
  bestOfN,
  ChannelSet,
  channels,
  connect,
  defineAgent,
  defineExecutor,
  defineGraph,
  modelExecutor,
  progressiveWidening,
  selectWinner,
} from 'coppice'
import { z } from 'zod'

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false
const is =
  <Expected,>() =>
  <Actual,>(_: Actual, ..._wrong: Same<Actual, Expected> extends true ? [] : [never]) => {}

const length = defineExecutor({ name: 'length', execute: async (text: string) => text.length })

const stream = defineExecutor({
  name: 'stream',
  async *execute(n: number) {
    yield { usage: { tokens: n } }
    return [n]
  },
  validate: (out, task) => ({ valid: out.length > task }),
})

const checked = defineExecutor({
  name: 'checked',
  input: z.object({ times: z.number().default(2) }),
  output: z.string(),
  execute: ({ times }) => 'x'.repeat(times),
})

const root = defineAgent({
  name: 'root',
  async act(flag: boolean, scope) {
    is<number>()(await scope.call(length, 'abc'))
    is<number[]>()(await scope.call(stream, 1))
    is<string>()(await scope.call(checked, {}))
    is<Date>()(await scope.step('date', async () => new Date()))
    for (const child of await scope.map(length, ['a'])) if (child.status === 'done') is<number>()(child.out)
    // @ts-expect-error: the task is a string
    await scope.spawn(length, 1)
    // @ts-expect-error: no such dimension
    await scope.spawn(length, 'a', { budget: { dollars: 1 } })
    return { flag }
  },
})

const result = await (await (await connect()).start(root, true)).result()
if (result.status === 'done') is<{ flag: boolean }>()(result.out)

const state = {
  notes: channels.topic<string>(),
  total: channels.aggregate('add'),
  best: channels.aggregate((a: string, b) => a + b),
}
const set = new ChannelSet(state)
is<string[] | undefined>()(set.get('notes'))
is<string | undefined>()(set.get('best'))
set.apply({
  writes: [
    ['notes', 'a'],
    ['notes', ['b']],
    ['total', 1],
  ],
})
// @ts-expect-error: a total is a number
set.apply({ writes: [['total', 'a']] })
// @ts-expect-error: no such channel
set.get('note')

const note = defineExecutor({ name: 'note', execute: () => ({ notes: 'a' }) })
const inner = defineGraph({ name: 'inner', channels: state, nodes: { note }, edges: [{ from: 'START', to: 'note' }] })
const outer = defineGraph({
  name: 'outer',
  channels: state,
  // @ts-expect-error: its output is no update
  nodes: { inner, length },
  // @ts-expect-error: no such node
  edges: [{ from: 'START', to: 'innre' }],
})
const folded = await (await (await connect()).start(outer, { total: 1 })).result()
if (folded.status === 'done') is<number | undefined>()(folded.out.total)

progressiveWidening({ name: 'a', actor: length, gate: { judgeExempt: true, widen: ({ verdict }) => !verdict?.valid } })
// @ts-expect-error: only a gate that is judgeExempt sees the verdict
progressiveWidening({ name: 'b', actor: length, gate: { widen: ({ verdict }) => !verdict?.valid } })
progressiveWidening({ name: 'c', actor: length, gate: { widen: ({ findings }) => findings.length } })

defineAgent({
  name: 'models',
  async act(_: null, scope) {
    is<string>()(await scope.call(modelExecutor({ name: 'text', model: 'm' }), 'hi'))
    is<{ n: number }>()(
      await scope.call(modelExecutor({ name: 'json', model: 'm', output: z.object({ n: z.number() }) }), 'hi'),
    )
    is<number>()((await scope.call(bestOfN({ name: 'best', profiles: [{ actor: length }] }), 'hi')).winner.out)
    is<number | undefined>()(selectWinner(await scope.map(length, ['a']))?.candidate.out)
  },
})
