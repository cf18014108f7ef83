import { equal } from 'node:assert/strict'
import { cooperative, tree } from './app.js'
import { interleave, type Row, spread, timed } from './measure.js'
import { nthEvent, type Stage } from './stage.js'

const LEASE_MS = 2_000

export async function cancelTree({ client, worker }: Stage): Promise<Row[]> {
  await Promise.all([1, 2, 3].map(() => worker('supervisor,scope,executor', ['--slots', '330'])))
  const { ms } = await interleave({
    async ms() {
      // 1 + 27 + 27 × 36 nodes, all of them running.
      const run = await client.start(tree, { branches: 27, leaves: 36 })
      await nthEvent(run, 1_000, ({ type }) => type === 'started')
      return timed(async () => {
        await run.cancel()
        equal((await run.result()).status, 'down')
      })
    },
  })
  const work = 'cancelling a running 1,000-node tree on three workers'
  return [{ work, result: `${spread(ms)} ms`, target: 'under 1,000 ms', met: Math.max(...ms) < 1_000 }]
}

export async function takeOver({ client, worker }: Stage): Promise<Row[]> {
  const executor = () => worker('executor', [], { COPPICE_LEASE_MS: `${LEASE_MS}` })
  let [owner] = await Promise.all([executor(), worker('supervisor')])
  const { ms } = await interleave({
    async ms() {
      const run = await client.start(cooperative, 0)
      await nthEvent(run, 1, ({ type }) => type === 'started')
      const heir = await executor()
      const took = await timed(() => {
        owner.kill('SIGKILL')
        return nthEvent(run, 2, ({ type }) => type === 'started')
      })
      owner = heir
      await run.cancel()
      await run.result()
      return took
    },
  })
  const work = 'from `kill -9` of a worker until its leaf runs on another, with a 2,000 ms lease'
  return [
    { work, result: `${spread(ms)} ms`, target: 'the lease plus 2,000 ms', met: Math.max(...ms) < LEASE_MS + 2_000 },
  ]
}
