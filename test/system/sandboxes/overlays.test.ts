import { existsSync, readdirSync } from 'node:fs'
import { join } from 'node:path'
import { fileChangesOf } from '@coppice/sandbox-agent'
import { describe, expect, test } from 'vitest'
import { needs } from '#support/needs'
import { tempFolder } from '#support/processes'
import { ISOLATING, NEEDS, openHost, sh } from '#support/sandboxes'

const changedPathsOf = (box) => fileChangesOf(box)?.map(({ path }) => path)

describe.each(ISOLATING)('on %s', (backend) => {
  needs('root', ...NEEDS[backend])

  test('a box that its checkpoint stops keeps no copy of its files, and a box that starts there lists only its changes', async () => {
    const dir = tempFolder()
    const host = await openHost(backend, dir)
    const first = await host.create({ files: { 'a/one': '1', 'a/two': '2', 'b/one': '3', 'c/one': '4', 'd/one': '5' } })
    expect(changedPathsOf(first)).toBeUndefined()
    const from = await first.checkpoint({ memory: false, leaveRunning: false })
    expect(existsSync(join(dir, readdirSync(dir)[0], 'boxes', first.id, 'files'))).toBe(false)

    const box = await host.create({ from })
    await sh(box, 'cat */*')
    expect(changedPathsOf(box)).toEqual([])
    await sh(box, 'echo 9 >a/one; rm -r b; mkdir b; rm -r c; ln -s a c; : >~/note')
    expect(changedPathsOf(box)).toEqual(['home/note', 'workspace/a/one', 'workspace/b', 'workspace/c'])
  })
})
