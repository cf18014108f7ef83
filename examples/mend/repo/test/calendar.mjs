import { equal } from 'node:assert/strict'
import { test } from 'node:test'
import { daysIn, isLeap } from '../src/calendar.mjs'

test('2024 is a leap year', () => equal(isLeap(2024), true))
test('2023 is not', () => equal(isLeap(2023), false))
test('1900 is not', () => equal(isLeap(1900), false))
test('2000 is', () => equal(isLeap(2000), true))
test('February 2024 has 29 days', () => equal(daysIn(2024, 2), 29))
test('April has 30', () => equal(daysIn(2023, 4), 30))
