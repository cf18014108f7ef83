import { mkdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { appPath, coppice, expectAllToEnd, processesIn, startCommand, tempFolder } from '#support/processes'
import { readWitness } from '#support/witness'

const menagerie = (task, ...flags) => ['run', appPath('menagerie'), '--task', JSON.stringify(task), '--json', ...flags]
const orchard = ['run', appPath('orchard'), '--id', 'o', '--json']
const HALF_DONE = /15 done/
const ripen = (cwd) => writeFileSync(join(cwd, 'ripe'), '')

function kill(cwd, pattern) {
  const victims = processesIn(cwd).filter(({ command }) => pattern.test(command) && !command.startsWith('/bin/sh'))
  expect(victims.length).toBeGreaterThan(0)
  for (const { pid } of victims) process.kill(pid, 'SIGKILL')
}

test('two commands started at once share one private cluster, in however deep a folder, and leave nothing running', async () => {
  const cwd = join(tempFolder(), 'é a'.repeat(50))
  mkdirSync(cwd)
  const commands = ['a', 'b'].map((id) => startCommand(menagerie({ run: 'listen' }, '--id', id), { cwd }))
  await Promise.all(commands.map((command) => command.printed(/2 running/)))

  const running = processesIn(cwd)
    .map(({ command }) => command)
    .filter((command) => !command.startsWith('/bin/sh'))
  expect(running.filter((command) => /(redis|valkey)-server 127\.0\.0\.1:/.test(command))).toHaveLength(1)
  expect(running.filter((command) => / worker /.test(command))).toHaveLength(6)
  const config = readFileSync(join(cwd, '.coppice/redis.conf'), 'utf8')
  expect(config).toContain('appendfsync always')
  expect(running.join()).not.toContain(config.match(/requirepass (\w+)/)[1])
  expect(statSync(join(cwd, '.coppice')).mode & 0o777).toBe(0o700)
  expect(readFileSync(join(cwd, '.coppice/.gitignore'), 'utf8')).toBe('*\n')

  for (const [index, id] of ['a', 'b'].entries()) {
    await coppice(['send', id, `to ${id}`, '--node', '1'], { cwd })
    expect(JSON.parse((await commands[index].ended).stdout).out).toBe(`to ${id}`)
  }
  expect(processesIn(cwd)).toEqual([])

  const listed = JSON.parse((await coppice(['runs', '--json'], { cwd })).stdout)
  expect(listed.map(({ id, status }) => `${id} ${status}`).sort()).toEqual(['a done', 'b done'])
  expect(processesIn(cwd)).toEqual([])
})

test("kill -9 of the command ends everything, even a stuck worker and a leaf's own children", async () => {
  const cwd = tempFolder()
  const command = startCommand(menagerie({ run: 'runaway' }, '--id', 'r'), { cwd })
  await command.printed(/running away/)
  expect(processesIn(cwd).map((each) => each.command)).toContain('sleep 600')
  await command.kill()
  await expectAllToEnd(cwd)
  const { stdout } = await coppice(['show', 'r'], { cwd })
  expect(stdout).toMatch(/2 queued.*No live worker serves this run. To go on: coppice run \S+ --id r/s)
})

test('after kill -9 of every process at once, the same command finishes the run without waiting out a lease', async () => {
  const cwd = tempFolder()
  const env = { COPPICE_LEASE_MS: '3600000' }
  await startCommand(orchard, { cwd, env }).printed(HALF_DONE)
  for (const { pid } of processesIn(cwd)) {
    try {
      process.kill(pid, 'SIGKILL')
    } catch {
      // It has died with its parent.
    }
  }
  await expectAllToEnd(cwd)
  ripen(cwd)
  expect(JSON.parse((await coppice(orchard, { cwd, env })).stdout).out).toBe(435)
  expect(readWitness(cwd)).toHaveLength(4 + 45)
})

test.each([
  ['its servers and workers', /-server|worker/],
  ["the servers' daemon", /daemon\.js/],
])('a run goes on through kill -9 of %s', async (_, pattern) => {
  const cwd = tempFolder()
  const command = startCommand(orchard, { cwd })
  await command.printed(HALF_DONE)
  kill(cwd, pattern)
  ripen(cwd)
  expect(JSON.parse((await command.ended).stdout).out).toBe(435)
  expect(processesIn(cwd)).toEqual([])
})

test('a leaf that keeps killing its worker ends as worker-lost, and the leaves beside it do not', async () => {
  const { stdout } = await coppice(menagerie({ run: 'plague' }), { cwd: tempFolder() })
  expect(JSON.parse(stdout).out).toMatchObject([
    { reason: 'worker-lost', infra: true },
    { out: 'fine' },
    { out: 'fine' },
  ])
})

test('Ctrl-C stops the spending, keeps the run, and prints the command that continues it', async () => {
  const cwd = tempFolder()
  const command = startCommand(orchard, { cwd })
  await command.printed(HALF_DONE)
  command.child.kill('SIGINT')
  await command.printed(/Waiting up to .* for 15 tasks/)
  const { status, stdout, stderr } = await command.kill('SIGINT')
  expect([status, stdout, processesIn(cwd)]).toEqual([130, '', []])
  ripen(cwd)

  // Another run's workers leave this one alone.
  await coppice(['run', appPath('orchard')], { cwd })
  const view = JSON.parse((await coppice(['show', 'o', '--json'], { cwd })).stdout)
  expect(view.status).toBe('paused')
  expect(view.nodes.filter(({ state }) => state === 'done')).toHaveLength(15)

  const again = stderr.match(/To continue it: coppice (.*)/)[1].split(' ')
  expect(await coppice(again, { cwd })).toMatchObject({ status: 0, stdout: '435\n' })
})

test('after a signal, leaves that are paid for get time to end, and so do not run again', async () => {
  const cwd = tempFolder()
  const command = startCommand([...orchard, '--drain-ms', '60000'], { cwd })
  await command.printed(HALF_DONE)
  command.child.kill('SIGHUP')
  await command.printed(/Waiting up to/)
  ripen(cwd)
  expect((await command.ended).status).toBe(129)
  expect(JSON.parse((await coppice(orchard, { cwd })).stdout)).toMatchObject({ out: 435, spent: { tokens: 30 } })
})

test('so does a step that is paid for, while an agent that has only given money to a child is not waited for', async () => {
  const cwd = tempFolder()
  const args = ['run', appPath('paying-step'), '--id', 's', '--json', '--drain-ms', '600000']
  const command = startCommand(args, { cwd })
  await command.printed(/the call is in flight/)
  command.child.kill('SIGINT')
  await command.printed(/Waiting up to .* for 1 task /)
  ripen(cwd)
  expect((await command.ended).status).toBe(130)
  expect(JSON.parse((await coppice(args, { cwd })).stdout)).toMatchObject({ out: 'bought', spent: { tokens: 1 } })
})

test('deleting the folder of a cluster ends the commands that use it', async () => {
  const cwd = tempFolder()
  const command = startCommand(menagerie({ run: 'listen' }, '--grace-ms', '0'), { cwd })
  await command.printed(/2 running/)
  rmSync(join(cwd, '.coppice'), { recursive: true })
  expect(await command.ended).toMatchObject({ status: 2, stderr: expect.stringContaining('was deleted') })
  await expectAllToEnd(cwd)
})

test('a detached run goes on by itself, and nothing stays running once it has ended', async () => {
  const cwd = tempFolder()
  const { runId } = JSON.parse((await coppice(menagerie({ run: 'echo', with: 7 }, '--detach'), { cwd })).stdout)
  expect(JSON.parse((await coppice(['wait', runId, '--json'], { cwd })).stdout).out).toBe(7)
  await expectAllToEnd(cwd)
})

test('a server that cannot start says why, with status 2', async () => {
  const cwd = tempFolder()
  mkdirSync(join(cwd, '.coppice'))
  writeFileSync(join(cwd, '.coppice/appendonlydir'), 'not a folder')
  const { status, stderr } = await coppice(['runs'], { cwd })
  expect([status, stderr]).toEqual([2, expect.stringMatching(/^coppice: redis-server did not start.*appendonlydir/s)])
  await expectAllToEnd(cwd)
})
