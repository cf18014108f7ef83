import { CoppiceError, InfraError, InputError, messageOf } from '@coppice/actor-core'
import type { Context } from 'hono'
import type { ApiError } from './api.js'

export function refuse(error: unknown, c: Context) {
  const code = error instanceof CoppiceError ? error.code : 'INTERNAL'
  const status = code.endsWith('_NOT_FOUND')
    ? 404
    : error instanceof InputError
      ? 400
      : error instanceof InfraError
        ? 503
        : 500
  return c.json({ code, message: messageOf(error) } satisfies ApiError, status)
}

export const noSuchRoute = (c: Context) =>
  c.json({ code: 'NOT_FOUND', message: 'There is no such route.' } satisfies ApiError, 404)
