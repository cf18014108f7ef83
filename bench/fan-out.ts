import { equal } from 'node:assert/strict'
import type { ChildProcess } from 'node:child_process'
import { once } from 'node:events'
import type { Run } from 'coppice'
import { fanOut, scatter } from './app.js'
import { interleave, median, type Row, spread, timed } from './measure.js'
import type { Stage } from './stage.js'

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
    theirs: perSecond(async () => {
      peer.process.send(size)
      return (await once(peer.process, 'message'))[0]
    }),
  })
  const ratio = median(ours) / median(theirs)
  const result = `${ratio.toFixed(1)} times ${peer.name}: ${spread(ours)} against ${spread(theirs)} a second`
  return [{ work, result, target: `${target} times`, met: ratio >= target }]
}

async function outOf<Out>(starting: Promise<Run<Out>>): Promise<Out> {
  const result = await (await starting).result()
  if (result.status === 'down') throw new Error(result.error?.message)
  return result.out
}

const startRoles = ({ worker }: Stage) =>
  Promise.all([worker('supervisor'), worker('scope'), worker('executor', ['--slots', '256'])])

export async function fanOutBesideBullmq(stage: Stage): Promise<Row[]> {
  const size = 10_000
  const [process] = await Promise.all([
    stage.peer('bullmq.mjs', 'parent'),
    stage.peer('bullmq.mjs', 'worker'),
    startRoles(stage),
  ])
  const coppice = () => outOf(stage.client.start(fanOut, size, { budget: { tokens: 10 * size } }))
  return race({
    work: '10,000 no-op leaves, spawned and collected',
    size,
    coppice,
    peer: { name: 'BullMQ', process },
    target: 2,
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
    target: 2,
  })
}
