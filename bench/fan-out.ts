import { equal } from 'node:assert/strict'
import type { ChildProcess } from 'node:child_process'
import { fanOut, scatter } from './app.js'
import { interleave, median, type Row, spread, timed } from './measure.js'
import { outOf, replyOf, type Stage, startRoles } from './stage.js'

interface Race {
  work: string
  size: number
  /** Gives the sum of the numbers from 1 to `size`, with a leaf for each. */
  coppice(): Promise<unknown>
  peer: { name: string; process: ChildProcess }
  target: number
}

async function race({ work, size, coppice, peer, target }: Race): Promise<Row[]> {
  const perSecond = (sum: () => Promise<unknown>) => async () =>
    (size * 1_000) / (await timed(async () => equal(await sum(), (size * (size + 1)) / 2)))
  const { ours, theirs } = await interleave({
    ours: perSecond(coppice),
    theirs: perSecond(() => replyOf(peer.process, size)),
  })
  const ratio = median(ours) / median(theirs)
  const result = `${ratio.toFixed(1)} times ${peer.name}: ${spread(ours)} against ${spread(theirs)} a second`
  return [{ work, result, target: `${target} times`, met: ratio >= target }]
}

const sumByAgent =
  ({ client }: Stage, size: number) =>
  () =>
    outOf(client.start(fanOut, size, { budget: { tokens: 10 * size } }))

export async function fanOutBesideBullmq(stage: Stage): Promise<Row[]> {
  const size = 10_000
  const [process] = await Promise.all([
    stage.peer('bullmq.mjs', 'parent'),
    stage.peer('bullmq.mjs', 'worker'),
    startRoles(stage),
  ])
  const work = '10,000 no-op leaves, spawned and collected'
  return race({ work, size, coppice: sumByAgent(stage, size), peer: { name: 'BullMQ', process }, target: 3.5 })
}

export const fanOutBeside =
  (name: string, script: string) =>
  async (stage: Stage): Promise<Row[]> => {
    const size = 1_000
    const [process] = await Promise.all([stage.peer(script), startRoles(stage)])
    return race({
      work: '1,000 no-op leaves',
      size,
      coppice: sumByAgent(stage, size),
      peer: { name, process },
      target: 8,
    })
  }

export async function graphBesideLangGraph(stage: Stage): Promise<Row[]> {
  const size = 2_000
  const [process] = await Promise.all([stage.peer('langgraph.mjs'), startRoles(stage)])
  const coppice = async () => (await outOf(stage.client.start(scatter, { count: size }))).sum
  return race({
    work: 'a 2,000-way fan-out in a graph',
    size,
    coppice,
    peer: { name: 'LangGraph JS', process },
    target: 8,
  })
}
