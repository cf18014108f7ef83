import { createHash, timingSafeEqual } from 'node:crypto'
import type { MiddlewareHandler } from 'hono'
import type { ApiError } from './api.js'

const LOOPBACK = ['localhost', '127.0.0.1', '[::1]']

const digest = (text: string) => createHash('sha256').update(text).digest()

/** No inline script may run but those that the page was built with. */
function policyFor(page: string): string {
  const scripts = [...page.matchAll(/<script>(.*?)<\/script>/gs)].map(([, text = '']) => text.replace(/\r\n?/g, '\n'))
  return [
    "default-src 'none'",
    ["script-src 'self'", ...scripts.map((text) => `'sha256-${digest(text).toString('base64')}'`)].join(' '),
    ...['style-src', 'connect-src', 'img-src'].map((kind) => `${kind} 'self'`),
    ...['base-uri', 'form-action', 'frame-ancestors'].map((kind) => `${kind} 'none'`),
    "require-trusted-types-for 'script'",
  ].join('; ')
}

const HEADERS = {
  'x-content-type-options': 'nosniff',
  'referrer-policy': 'no-referrer',
  'cross-origin-resource-policy': 'same-origin',
  'cache-control': 'no-store',
}

/** Refuses a request for another name, which is how a web page reaches loopback; and one from another site's page. */
export function ownPageOnly(hosts: readonly string[], page: string): MiddlewareHandler {
  const allowed = [...LOOPBACK, ...hosts.map((host) => host.toLowerCase())]
  const headers = Object.entries({ 'content-security-policy': policyFor(page), ...HEADERS })
  return async (c, next) => {
    for (const [name, value] of headers) c.header(name, value)
    const refuse = (message: string) => c.json({ code: 'FORBIDDEN', message } satisfies ApiError, 403)
    const { host = '', origin } = c.req.header()
    if (!allowed.includes(host.toLowerCase().replace(/:\d+$/, '')))
      return refuse('The console does not answer to this name. Allow it with --allow-host.')
    if (origin !== undefined && origin.replace(/^https?:\/\//, '') !== host)
      return refuse("The console answers only its own page's requests.")
    await next()
  }
}

export function bearerOnly(token: string): MiddlewareHandler {
  const expected = digest(token)
  return async (c, next) => {
    const [, given = ''] = c.req.header('authorization')?.match(/^bearer +(\S+)$/i) ?? []
    if (timingSafeEqual(digest(given), expected)) return next()
    const refusal: ApiError = { code: 'UNAUTHORIZED', message: "Send the console's token, as a Bearer header." }
    return c.json(refusal, 401, { 'www-authenticate': 'Bearer' })
  }
}
