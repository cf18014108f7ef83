import { renameSync, symlinkSync, unlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { openFleet } from '#support/fleet'
import { openProject, planNode } from '#support/plans'
import { coppice, tempFolder } from '#support/processes'

test('when the repository has moved, run and wait say how to get the work, and that gets it', async () => {
  const fleet = await openFleet('graph.json', { leaseMs: 10_000 })
  const project = openProject({}, fleet.env)
  const worker = await fleet.startWorker('supervisor,scope,executor', [], { COPPICE_SANDBOX_DIR: tempFolder() })
  const { repo, outside, environment } = project
  const moved = `${repo}.moved`
  const remedy = expect.stringMatching(/have the repository at .*my répo \(a link.*coppice wait r\n$/)
  const agent = `until [ -e ${outside}/go ]; do sleep 0.1; done; touch a.txt`
  const command = project.start([planNode('a')], ['--sandbox', 'process', '--agent-cmd', agent])
  await command.printed(/a: running/)
  renameSync(repo, moved)
  writeFileSync(join(outside, 'go'), '')
  expect(await command.ended).toMatchObject({ status: 2, stderr: remedy })

  // Any machine may wait for a plan, and its status is then the plan's.
  const wait = () => coppice(['wait', 'r'], { cwd: outside, env: environment })
  expect(await wait()).toMatchObject({ status: 0, stderr: remedy })

  symlinkSync(moved, repo)
  expect((await wait()).status).toBe(0)
  expect(project.git('ls-tree', '--name-only', 'coppice/r')).toBe('README\na.txt')
  expect(JSON.parse(project.archived('summary.json').toString()).outcome).toBe('clean')

  project.git('clone', '--quiet', '--no-local', '--single-branch', '.', `${repo}.clone`)
  unlinkSync(repo)
  renameSync(`${repo}.clone`, repo)
  await wait()
  expect(project.git('ls-tree', '--name-only', 'coppice/r')).toBe('README\na.txt')
  await worker.kill('SIGTERM')
})
