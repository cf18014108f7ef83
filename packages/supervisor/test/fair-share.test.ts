import { fairShare } from '@coppice/supervisor/worker/fair-share'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { seed } from '#support/seed'

test(`slots go as if one at a time to whichever run has fewest (SEED=${seed})`, () => {
  const property = fc.property(fc.nat(60), fc.array(fc.nat(20), { minLength: 1, maxLength: 6 }), (free, using) => {
    const totals = [...using]
    for (let slot = 0; slot < free; slot++) totals[totals.indexOf(Math.min(...totals))]++
    expect(fairShare(free, using)).toEqual(totals.map((total, index) => total - using[index]))
  })
  fc.assert(property, { seed })
})
