// Plans that an earlier version stored. Their agent is the command `plan-agent`, which each test supplies.
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { expect, test } from 'vitest'
import { coppice, tempFolder } from '#support/processes'

const stored = (name) => fileURLToPath(new URL(`format-1/plans/${name}`, import.meta.url))

function openFolder() {
  const cwd = tempFolder()
  const agent = `#!/bin/sh\necho $COPPICE_NODE_ID-$COPPICE_ATTEMPT >>${cwd}/ran; echo now >>$COPPICE_NODE_ID.txt`
  writeFileSync(join(cwd, 'plan-agent'), agent, { mode: 0o755 })
  const env = { HOME: cwd, PATH: `${cwd}:${process.env.PATH}` }
  return { cwd, command: (...args) => coppice(args, { cwd, env }) }
}

test('format 1: a half-finished plan goes on, and repeats no finished attempt', async () => {
  const { cwd, command } = openFolder()
  await command('import', stored('half-finished.run'))
  const { stdout, stderr } = await command('run', 'graph.json', '--id', 'half', '--json')
  expect(stdout, stderr).toContain('"outcome":"clean_with_flake"')
  expect(Object.values(JSON.parse(stdout).out.nodes)).toEqual(Array(5).fill('done'))
  expect(readFileSync(join(cwd, 'ran'), 'utf8').trim().split('\n').sort()).toEqual(['busy-2', 'idle-8', 'later-1'])
})

test('format 1: a finished plan, and the archives of a YAML plan and of an unfinished one, are shown as plans', async () => {
  const { command } = openFolder()
  await command('import', stored('finished.run'))
  const stuck =
    /✓ quick +done.*✗ lost +failed.*- later +blocked.*not yet.*The plan is stuck: 1 done, 1 failed, 1 blocked/s
  for (const name of ['stuck', stored('finished-archive')]) expect((await command('show', name)).stdout).toMatch(stuck)
  const { plan } = JSON.parse((await command('show', stored('half-finished-archive'), '--json')).stdout)
  expect(plan.nodes.map(({ id, status, attempts }) => `${id} ${status} ${attempts.length}`)).toEqual([
    'quick done 1',
    'retried done 2',
    'busy running 1',
    'idle running 7',
    'later pending 0',
  ])
})
