import { deepEqual, equal } from 'node:assert/strict'
import { test } from 'node:test'
import { split } from '../src/money.mjs'

test('an even amount is split evenly', () => deepEqual(split(90, 3), [30, 30, 30]))
test('one person pays it all', () => deepEqual(split(7, 1), [7]))
test('the odd cents go to the first', () => deepEqual(split(101, 3), [34, 34, 33]))
test('the last pays least', () => equal(split(10, 4).at(-1), 2))
