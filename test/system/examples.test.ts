import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { agentNamed, openFleet } from '#support/fleet'
import { appPath, checkout, coppice, launch, tempFolder } from '#support/processes'
import { eventOf } from '#support/waiting'

test('the actors example runs', async () => {
  const { ended } = launch([join(checkout, 'node_modules/.bin/jiti'), join(checkout, 'examples/actors/bank.ts')])
  expect(await ended).toMatchObject({ status: 0, stdout: '70\nonly 70 is left\n' })
})

test('a program with only nats and msgpack views, pauses, resumes, answers and cancels a run', async () => {
  const { startWorker, client, env } = await openFleet(appPath('menagerie'), { leaseMs: 10_000 })
  await startWorker('supervisor,scope')
  const run = await client.start(agentNamed('shop'), 0)
  await eventOf(run, { on: 'answer' })
  async function operate(type, keys = {}) {
    const argv = [
      process.execPath,
      join(checkout, 'examples/operator/operator.mjs'),
      run.id,
      type,
      JSON.stringify(keys),
    ]
    const reply = JSON.parse((await launch(argv, { env }).ended).stdout)
    expect(reply.ok).toBe(true)
    return reply.view
  }

  await operate('pause')
  const { status, questions } = await operate('view')
  expect(status).toBe('paused')
  await operate('resume')
  await operate('answer', { question: questions[0].id, value: 'no' })
  expect(await operate('view')).toMatchObject({ status: 'running', questions: [] })
  await operate('cancel')
  expect(await run.result()).toMatchObject({ reason: 'cancelled' })
})

test('the map-reduce example counts words', async () => {
  const cwd = tempFolder()
  writeFileSync(join(cwd, 'a.md'), 'Cut the tree; the tree grows.')
  writeFileSync(join(cwd, 'b.md'), 'The end')
  const { stdout } = await coppice(['run', join(checkout, 'examples/map-reduce/app.ts'), '--task', '{"folder":"."}'], {
    cwd,
  })
  expect(JSON.parse(stdout)).toMatchObject({
    folder: '.',
    words: 8,
    commonest: [
      ['the', 3],
      ['tree', 2],
      ['cut', 1],
      ['grows', 1],
      ['end', 1],
    ],
  })
})

test('the count-lines example counts a real folder just as find and wc do', async () => {
  const folder = join(checkout, 'packages/supervisor/src')
  const { stdout } = await coppice(
    ['run', join(checkout, 'examples/count-lines/app.ts'), '--task', JSON.stringify(folder)],
    { cwd: tempFolder() },
  )
  const counted = await launch(['sh', '-c', 'find . -type f | wc -l; find . -type f -exec cat {} + | wc -lc'], {
    cwd: folder,
  }).ended
  const [files, lines, bytes] = counted.stdout.trim().split(/\s+/).map(Number)
  expect(JSON.parse(stdout)).toEqual({ files, lines, bytes })
})
