import { createHash, timingSafeEqual } from 'node:crypto'
import type { MiddlewareHandler } from 'hono'
import type { ApiError } from './api.js'

const LOOPBACK = ['localhost', '127.0.0.1', '[::1]']

const HEADERS = {
  'content-security-policy': [
    "default-src 'none'",
    ...['script-src', 'style-src', 'connect-src', 'img-src'].map((kind) => `${kind} 'self'`),
    ...['base-uri', 'form-action', 'frame-ancestors'].map((kind) => `${kind} 'none'`),
    "require-trusted-types-for 'script'",
  ].join('; '),
  'x-content-type-options': 'nosniff',
  'referrer-policy': 'no-referrer',
  'cross-origin-resource-policy': 'same-origin',
  'cache-control': 'no-store',
}

const digest = (text: string) => createHash('sha256').update(text).digest()

/** Refuses a request for another name, which is how a web page reaches loopback; and one from another site's page. */
export function ownPageOnly(hosts: readonly string[]): MiddlewareHandler {
  const allowed = [...LOOPBACK, ...hosts.map((host) => host.toLowerCase())]
  return async (c, next) => {
    for (const [name, value] of Object.entries(HEADERS)) c.header(name, value)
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
