import { formatPath } from '@coppice/actor-core'

export type Json = null | boolean | number | string | Json[] | { [key: string]: Json }

const MAX_NESTING = 64
const MAX_BYTES = 64 * 2 ** 20

export function isRecord(value: unknown): value is Record<string, Json> {
  return typeof value === 'object' && value !== null && [Object.prototype, null].includes(Object.getPrototypeOf(value))
}

/** Throws, with the path of the offending part, unless JSON would give `value` back as it is. */
export function assertJson(value: unknown): asserts value is Json {
  const path: PropertyKey[] = []
  let bytes = 0
  const refuse = (problem: string) => new Error(`${formatPath(path) || 'it'} ${problem}`)

  function visit(part: unknown): void {
    bytes += typeof part === 'string' ? Buffer.byteLength(part) : 1
    if (bytes > MAX_BYTES) throw new Error('it is larger than the limit of 64 MiB')
    if (part === null || typeof part === 'string' || typeof part === 'boolean' || Number.isFinite(part)) return
    if (!Array.isArray(part) && !isRecord(part)) {
      const named = typeof part === 'object' ? `a ${part.constructor?.name}` : `a ${typeof part}`
      throw refuse(`is ${typeof part === 'number' || part === undefined ? part : named}, which is not JSON`)
    }
    if (path.length === MAX_NESTING)
      throw refuse(`is nested more than ${MAX_NESTING} levels deep, or refers back to itself`)
    for (const [key, item] of Array.isArray(part) ? part.entries() : Object.entries(part)) {
      bytes += typeof key === 'string' ? key.length : 0
      path.push(key)
      visit(item)
      path.pop()
    }
  }
  visit(value)
}
