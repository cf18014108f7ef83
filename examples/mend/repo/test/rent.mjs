import { deepEqual } from 'node:assert/strict'
import { test } from 'node:test'
import { firstRent } from '../src/rent.mjs'

test('moving in on the first costs the whole month', () =>
  deepEqual(firstRent(90_001, [2024, 4, 1], 2), [45_001, 45_000]))
test('a leap day costs one day in 29', () => deepEqual(firstRent(29_000, [2024, 2, 29], 1), [1_000]))
