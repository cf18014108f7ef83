import { createHash } from 'node:crypto'
import { once } from 'node:events'
import { request } from 'node:http'
import { expect, test } from 'vitest'
import { linkFrom } from '#support/console'
import { startCommand, tempFolder } from '#support/processes'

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
  const page = await fetch(`${origin}/runs/r/tree`)
  const policy = page.headers.get('content-security-policy')
  const [, inline] = (await page.text()).match(/<script>(.*)<\/script>\s*<link/s)
  expect(policy).toContain(`script-src 'self' 'sha256-${createHash('sha256').update(inline).digest('base64')}';`)
  expect([policy.startsWith("default-src 'none'"), /unsafe|\*|http/.test(policy)]).toEqual([true, false])
  expect(await ui.kill('SIGTERM')).toMatchObject({ status: 0, stdout: expect.not.stringContaining('made-up') })
})
