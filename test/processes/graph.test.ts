import { expect, test } from 'vitest'
import { checkRun } from '#support/checkers'
import { agentNamed, openFleet } from '#support/fleet'
import { appPath } from '#support/processes'
import { eventOf } from '#support/waiting'
import { readWitness } from '#support/witness'

test('a resume in a new process restores the channels that the last step did not write', async () => {
  const { startWorker, client, cluster, folder } = await openFleet(appPath('relay'))
  const first = await startWorker('supervisor,scope,executor')
  const run = await client.start(agentNamed('relay'), {})
  await eventOf(run, { on: 'answer' })
  await first.kill()
  await run.answer('How many?', 5)
  await startWorker('supervisor,scope,executor', [], { REBORN: '1' })
  expect((await run.result()).out.seen).toEqual({ early: 'from step 1', cache: 'warm', count: 7 })
  expect(readWitness(folder)).toHaveLength(3)
  await checkRun(cluster, run.id)
})
