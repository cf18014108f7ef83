import { runsToPoll } from '@coppice/supervisor/worker/poll-schedule'
import { expect, test } from 'vitest'

test('every round takes the lively runs, and the quiet ones come round in turn', () => {
  const runs = new Map([...'abcXdeY'].map((id) => [id, { id, isQuiet: id >= 'a' }]))
  const round = () =>
    runsToPoll(runs)
      .map(({ id }) => id)
      .sort()
      .join('')
  expect([round(), round(), round(), round()]).toEqual(['XYab', 'XYcd', 'XYae', 'XYbc'])
})
