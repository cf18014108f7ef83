import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { parseLabels, parseRoles } from '@coppice/cli/input/flags'
import { readJsonArgument } from '@coppice/cli/input/json-argument'
import { readText } from '@coppice/cli/input/text'
import { parseBudget } from '@coppice/supervisor'
import { expect, test } from 'vitest'
import { tempFolder } from '#support/processes'

function fileOf(bytes) {
  const path = join(tempFolder(), 'task.json')
  writeFileSync(path, bytes)
  return path
}

const JSON_TEXT = '{\r\n  "name": "Zoë 🌳"\r\n}\r\n'
const utf16be = (text) => Buffer.from(text, 'utf16le').swap16()

test.each([
  ['UTF-8 with a mark', Buffer.from(`\ufeff${JSON_TEXT}`)],
  ['UTF-16LE with a mark', Buffer.from(`\ufeff${JSON_TEXT}`, 'utf16le')],
  ['UTF-16BE with a mark', utf16be(`\ufeff${JSON_TEXT}`)],
  ['UTF-16LE without', Buffer.from(JSON_TEXT, 'utf16le')],
  ['UTF-16BE without', utf16be(JSON_TEXT)],
])('a file saved as %s reads like a clean one', async (_, bytes) => {
  expect(await readJsonArgument(`@${fileOf(bytes)}`, '--task')).toEqual({ name: 'Zoë 🌳' })
})

test('a file that cannot be read for sure is refused, with the line', async () => {
  await expect(readJsonArgument(`@${fileOf(Buffer.from('{\n"a": "Zoë"}', 'latin1'))}`, '--task')).rejects.toThrow(
    /not valid UTF-8 at line 2/,
  )
  await expect(readJsonArgument(`@${fileOf('{\n"a": 1,\n}')}`, '--task')).rejects.toThrow(/at line 3, column 1/)
  await expect(readText('/dev/zero', 2 ** 20)).rejects.toThrow(/limit of 1 MiB/)
})

test('a message may be plain text, but broken JSON is not taken for text', async () => {
  expect(await readJsonArgument('go on', 'It', { orText: true })).toBe('go on')
  expect(await readJsonArgument('12', 'It', { orText: true })).toBe(12)
  await expect(readJsonArgument('{"a":', 'It', { orText: true })).rejects.toThrow(/not valid JSON/)
})

test('a budget may have spaces and underscores, and come in several flags', () => {
  expect(parseBudget(['tokens=1_000, usd=.5', 'deadlineMs=1e3'])).toEqual({ tokens: 1000, usd: 0.5, deadlineMs: 1000 })
})

test.each([
  '',
  'usd',
  'usd=',
  'usd=$5',
  'usd=2,50',
  'tokens=1,000',
  'tokens=0x10',
  'tokens=1.5',
  'usd=1e400',
  'dollars=5',
  '__proto__=1',
  'usd=1,usd=2',
])('the budget %j is refused', (flag) =>
  expect(() => parseBudget([flag])).toThrow(expect.objectContaining({ code: 'INVALID_BUDGET' })),
)

test('labels and roles are checked', () => {
  expect(parseLabels(['gpu=a100', 'query=a=b'])).toEqual({ gpu: 'a100', query: 'a=b' })
  expect(() => parseLabels(['gpu'])).toThrow(/KEY=VALUE/)
  expect(parseRoles(['scope, executor', 'scope'])).toEqual(['scope', 'executor'])
  expect(() => parseRoles(['worker'])).toThrow(/is not a role/)
})
