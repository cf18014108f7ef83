// A LangGraph JS fan-out with `Send`, and its in-memory saver. For each message that it gets, it replies with the sum.
import { randomUUID } from 'node:crypto'
import { setMaxListeners } from 'node:events'
import { Annotation, MemorySaver, Send, START, StateGraph } from '@langchain/langgraph'

setMaxListeners(0)

const state = Annotation.Root({ count: Annotation(), sum: Annotation({ reducer: (a, b) => a + b, default: () => 0 }) })
const graph = new StateGraph(state)
  .addNode('add', ({ n }) => ({ sum: n }))
  .addConditionalEdges(START, ({ count }) => Array.from({ length: count }, (_, n) => new Send('add', { n: n + 1 })), [
    'add',
  ])
  .compile({ checkpointer: new MemorySaver() })

process.on('message', async (count) => {
  const { sum } = await graph.invoke({ count }, { configurable: { thread_id: randomUUID() } })
  process.send(sum)
})
process.on('disconnect', () => process.exit())
process.send('ready')
