import { runDistinctGates } from '@coppice/plans/leaves/all-gates'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { seed } from '#support/seed'

/** A checkout with one file. `write X` puts X in it, and `read X` passes if it holds X. */
function openCheckout(ran = []) {
  let file = 'a'
  return {
    async run(cmd) {
      const [verb, value] = cmd.split(' ')
      ran.push(cmd)
      if (verb === 'write') file = value
      return { cmd, rc: Number(file !== value), changedFiles: verb === 'write' }
    },
  }
}

test(`a gate fails among all the lists just if it fails in a list of its own (seed ${seed})`, async () => {
  const gate = fc.constantFrom('write a', 'write b', 'read a', 'read b')
  const rule = async (lists) => {
    const alone = []
    for (const list of lists) {
      const checkout = openCheckout()
      for (const [at, cmd] of list.entries()) if ((await checkout.run(cmd)).rc) alone.push([list, cmd, at])
    }
    const failed = (await runDistinctGates(lists, (use) => use(openCheckout()))).filter(({ rc }) => rc)
    expect(new Set(failed.map(({ cmd }) => cmd))).toEqual(new Set(alone.map(([, cmd]) => cmd)))
    for (const { list, cmd, position } of failed) expect(alone).toContainEqual([lists[list], cmd, position])
  }
  await fc.assert(fc.asyncProperty(fc.array(fc.array(gate, { minLength: 1, maxLength: 4 })), rule), {
    seed,
    numRuns: 500,
  })
})

test('gates that nodes share run once, and so does the build before them', async () => {
  const ran = []
  const lists = [['read a', 'write b', 'read b'], ['write b', 'read b', 'read c'], ['read a'], ['write b', 'read d']]
  await runDistinctGates(lists, (use) => use(openCheckout(ran)))
  expect(ran).toEqual(['read a', 'write b', 'read b', 'read c', 'read d'])
})
