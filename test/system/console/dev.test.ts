import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { linkFrom } from '#support/console'
import { checkout, expectAllToEnd, launch, startCommand, tempFolder } from '#support/processes'

test('dev serves an app, reloads it when a file that it imports changes, outlasts a mistake, and leaves nothing', async () => {
  const cwd = tempFolder()
  const write = (name, text) => writeFileSync(join(cwd, name), text)
  write(
    'app.ts',
    `import { defineApp, defineExecutor } from 'coppice'
    import { word } from './word'
    export default defineApp({ root: defineExecutor({ name: 'say', execute: () => word }) })`,
  )
  write('word.ts', 'export const word = "one"')
  const dev = startCommand(['dev', 'app.ts', '--port', '0'], { cwd })
  const { origin, token } = await linkFrom(dev)
  const connect = `const { connect } = await import(process.argv[1]), client = await connect()
    console.log((await (await client.start({ kind: 'executor', name: 'say' })).result()).out)
    await client.close()`
  const ask = async () =>
    (
      await launch([process.execPath, '--input-type=module', '-e', connect, join(checkout, 'dist/coppice/index.js')], {
        cwd,
      }).ended
    ).stdout

  await dev.printed(/Serving app.ts/)
  expect(await ask()).toBe('one\n')
  write('solution.js', '// a leaf might write this')
  write('word.ts', 'export const word = ')
  await dev.printed(/word.ts has changed.*cannot be served/s)
  write('word.ts', 'export const word = "two"')
  await dev.printed(/cannot be served.*Serving app.ts/s)
  expect(await ask()).toBe('two\n')
  expect(dev.output.stderr).not.toContain('solution.js')
  const detached = await startCommand(['run', 'app.ts', '--detach'], { cwd }).ended
  expect([detached.status, detached.stderr]).toEqual([0, expect.not.stringContaining('in the background')])
  expect(
    await (await fetch(`${origin}/api/runs`, { headers: { authorization: `Bearer ${token}` } })).json(),
  ).toHaveLength(3)
  expect((await dev.kill('SIGINT')).status).toBe(0)
  await expectAllToEnd(cwd)
})
