import { once } from 'node:events'
import { writeFileSync } from 'node:fs'
import { request } from 'node:http'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { linkFrom } from '#support/browser'
import { checkout, expectAllToEnd, launch, startCommand, tempFolder } from '#support/processes'

test('data needs the token, the right Host and the right Origin, and the page has a strict policy', async () => {
  const ui = startCommand(['ui', '--port', '0', '--allow-host', 'console.test'], {
    cwd: tempFolder(),
    env: { COPPICE_UI_TOKEN: 'made-up' },
  })
  const { origin } = await linkFrom(ui)
  const authorization = 'Bearer made-up'
  async function statusOf(path, headers = {}, body = undefined) {
    const [response] = await once(
      request(origin + path, { method: body ? 'POST' : 'GET', headers }).end(body),
      'response',
    )
    return response.resume().statusCode
  }

  expect(await (await fetch(`${origin}/api/runs`, { headers: { authorization } })).json()).toEqual([])
  for (const path of [
    '/api/runs',
    '/api/runs?token=made-up',
    '/api/fleet',
    '/api/runs/r',
    '/api/nothing',
    '/%61pi/runs',
  ]) {
    expect([await statusOf(path), await statusOf(path, { authorization: 'Bearer wrong' })], path).toEqual([401, 401])
  }
  expect(await statusOf('/api/runs/r/control', {}, '{"type":"cancel"}')).toBe(401)
  expect(await statusOf('/api/runs', { authorization, host: 'other.test' })).toBe(403)
  expect(await statusOf('/', { host: 'other.test' })).toBe(403)
  expect(await statusOf('/api/runs', { authorization, origin: 'http://other.test' })).toBe(403)
  expect(await statusOf('/api/runs', { authorization, host: 'console.test', origin: 'https://console.test' })).toBe(200)

  const refusals = [
    ['/api/runs/r'],
    ['/api/runs/a%20b'],
    ['/api/runs?limit=0'],
    ['/api/runs/r/control', '{'],
    ['/api/runs/r/control', '{"type":"pause"}'],
  ]
  expect(await Promise.all(refusals.map(([path, body]) => statusOf(path, { authorization }, body)))).toEqual([
    404, 400, 400, 400, 404,
  ])
  const policy = (await fetch(`${origin}/runs/r/tree`)).headers.get('content-security-policy')
  expect([policy.startsWith("default-src 'none'"), /unsafe|\*|http/.test(policy)]).toEqual([true, false])
  expect(await ui.kill('SIGTERM')).toMatchObject({ status: 0, stdout: expect.not.stringContaining('made-up') })
})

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
