import { spawnSync } from 'node:child_process'
import { checkPlan, surveyPrograms } from '@coppice/plans'
import { hiddenFailureIn } from '@coppice/plans/shell/hidden-failure'
import { expect, test } from 'vitest'

// In each of these `false` stands for a check that fails. The shell itself says whether that is hidden.
test.each([
  'false\necho linted',
  'false\r\ntrue',
  'false; true',
  'cd . && false\ntrue',
  'false | tail -1',
  'false 2>&1 | tee /dev/null',
  'true && false | cat',
  'false || true',
  'false || echo failed',
  'false || exit 0',
  'false &',
  '(false; true)',
  "sh -c 'false; true'",
  'set -e; false | cat',
  'set -e\nfalse\necho linted',
  'set -eu; false; true',
  'true &&\n  false',
  'false \\\n  --flag',
  'false || exit 1\necho linted',
  'false || { echo no; exit 1; }',
  'false; status=$?; true; exit $status',
  'cd .; X=1; export X; false',
  '# a comment\nfalse\n',
  'echo "a | b; c" && false',
  'echo text | false',
  'sleep 0 & false',
  'if false; then true; else exit 1; fi',
  "bash -o pipefail -c 'false | cat'",
  "sh -ec 'false; true'",
])('%j is warned of just if it passes', (gate) => {
  expect(hiddenFailureIn(gate) !== undefined).toBe(spawnSync('sh', ['-c', gate]).status === 0)
})

test('a hidden failure is a warning at its gate, and a gate that is no shell at all is left to the shell', () => {
  const nodes = [{ id: 'a', deliverable: 'a', done_when: ['"; (', 'make | tail', `${'('.repeat(20_000)};`] }]
  expect(checkPlan(JSON.stringify({ version: 1, nodes }), 'json')).toMatchObject({
    nodes: [{ id: 'a' }],
    problems: [{ severity: 'warning', path: 'nodes[0].done_when[1]', message: expect.stringContaining('pipe') }],
  })
})

async function survey(gates, files = {}, others = {}) {
  const source = { paths: new Set(Object.keys(files)), read: async (path) => files[path] }
  const { programs, checks } = await surveyPrograms([{ done_when: gates }], others, source)
  return { programs, essential: checks.filter((check) => check.isEssential).map(({ program }) => program) }
}

test('programs are found behind wrappers, scripts, make and package.json, and by the manifests', async () => {
  const files = {
    'ci.sh': '#!/bin/bash\nif true; then x=$(shellcheck a); ./ci.sh; ./tool.py; fi',
    'tool.py': '#!/usr/bin/env python3.12\nnot a program',
    Makefile: 'test:\n\t@$(CC) a.c && gofmt .\n',
    'package.json': '\ufeff{ "scripts": { "test": "vitest run", "deploy": "aws s3" } }',
    'Cargo.toml': '',
  }
  const gates = ['A=1 timeout 60 env B=2 ruff check', './ci.sh', 'make test', 'npm test']
  const { programs, essential } = await survey(gates, files, { agent: 'aider --yes' })
  expect(programs.toSorted().join(' ')).toBe(
    'aider cargo env gofmt make node npm python3.12 ruff shellcheck timeout true vitest',
  )
  expect(essential).toEqual(['timeout', 'env', 'ruff', 'make', 'npm', 'vitest'])
})

test('a program that the work could supply is not essential', async () => {
  const files = { 'package.json': '{ "scripts": { "test": "vitest" } }' }
  expect((await survey(['. ./lib.sh; hello', './new-script.sh'])).essential).toEqual([])
  expect((await survey(['npm test', '.venv/bin/pytest'], files, { setup: 'true' })).essential).toEqual(['npm'])
  expect((await survey(['.venv/bin/pytest', 'source x'])).essential).toEqual(['.venv/bin/pytest', 'source'])
})
