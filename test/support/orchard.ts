// Drives test/apps/orchard.ts, which stops half way until it is let go.
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect } from 'vitest'
import { checkRun } from './checkers'
import { agentNamed } from './fleet'
import { appPath } from './processes'
import { eventOf } from './waiting'

export const ORCHARD = appPath('orchard')

export async function startHalfway({ client }, id = undefined) {
  const run = await client.start(agentNamed('orchard'), 0, { id, budget: { tokens: 3_000 } })
  await Promise.all([eventOf(run, { type: 'settled' }, 15), eventOf(run, { type: 'held' }, 30)])
  return run
}

export const ripen = ({ folder }) => writeFileSync(join(folder, 'ripe'), '')

/** Demands the right answer, and a sound record. */
export async function expectHarvest({ cluster }, run) {
  expect(await run.result()).toMatchObject({ status: 'done', out: 435 })
  return checkRun(cluster, run.id)
}
