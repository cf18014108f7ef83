import { RunHistory } from '@coppice/supervisor'
import { expect, test } from 'vitest'
import { startAct } from '#support/in-process'
import { collect } from '#support/waiting'
import { leaf } from './actors'

test('as of every event, an outline agrees with the view, and has in full the nodes that are not plainly done', async () => {
  const spend = leaf('spend', async (tokens, ctx) => {
    await (await ctx.hold({ tokens })).settle({ tokens })
    if (tokens === 2) throw new Error('two')
  })
  const { cluster, run } = await startAct(
    async (scope) => {
      for (const tokens of [1, 2, 3]) await scope.spawn(spend, tokens, tokens < 3 ? { budget: { tokens: 5 } } : {})
      await collect(scope.settled())
    },
    { actors: [spend] },
  )
  await run.result()
  const history = new RunHistory(cluster.record(run.id))
  await history.catchUp()

  for (const { seq } of history.events) {
    const [whole, outline] = [await history.viewAt(seq), await history.outlineAt(seq)]
    const notable = whole.nodes.filter(({ id, state }) => id === '0' || state !== 'done')
    expect(outline.view).toEqual({ ...whole, nodes: notable })
    for (const [index, { budget, settledAt, ...node }] of outline.nodes.entries()) {
      const { spent, reserved, limit } = whole.nodes[index].budget.tokens
      expect(whole.nodes[index]).toMatchObject(node)
      expect([settledAt, budget.tokens ?? [0, 0, null]]).toEqual([
        whole.nodes[index].settledAt,
        [spent, reserved, limit],
      ])
    }
  }
  expect((await history.viewAt(history.events.length, '2')).nodes).toMatchObject([{ id: '2', state: 'down' }])
})
