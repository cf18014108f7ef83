import { renderTree } from '@coppice/cli/output/tree'
import { defineExecutor } from 'coppice'
import picocolors from 'picocolors'
import { expect, test } from 'vitest'
import { startAct } from '#support/in-process'

const pay = defineExecutor({
  name: 'pay',
  async execute(n, ctx) {
    await ctx.hold({ usd: 0.015 })
    if (n === 150) throw new Error('declined')
  },
})

test('a tree that does not fit shows what went wrong first, and counts the rest', async () => {
  const tasks = Array.from({ length: 200 }, (_, n) => n)
  const { run } = await startAct((scope) => scope.map(pay, tasks).then(() => {}), {
    actors: [pay],
    budget: { usd: 10 },
  })
  await run.result()
  expect(renderTree(await run.view(), 4, picocolors.createColors(false))).toEqual([
    '✓ root #0  $3.00 of $10.00 (partly estimated)',
    '├ ✓ pay #1  $0.015 (partly estimated)',
    '├ ✗ pay #151  $0.015 (partly estimated)  failed: declined',
    '└ … 198 done',
  ])
})
