import { PartHasher } from '@coppice/model-gateway/metering/request-parts'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { seed } from '#support/seed'

test(`a request's parts do not depend on the requests before it (SEED=${seed})`, () => {
  const value = fc.constantFrom('a', { text: 'é' }, { text: 'é', cache_control: { type: 'ephemeral' } })
  const parts = fc.array(fc.tuple(fc.constantFrom('tools', 'messages[0]'), value), { maxLength: 4 })
  const requests = fc.array(fc.tuple(fc.constantFrom('one model', 'another'), parts))
  fc.assert(
    fc.property(requests, (all) => {
      const hasher = new PartHasher()
      for (const request of all) expect(hasher.partsOf(...request)).toEqual(new PartHasher().partsOf(...request))
    }),
    { seed },
  )
})
