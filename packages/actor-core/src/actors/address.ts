import { InputError } from '../errors.js'

/** Where an actor listens: a name, or several parts such as `['account', userId]`. Any text may be a part. */
export type Address = string | readonly string[]

export const DEFAULT_NAMESPACE = 'coppice'
const MAX_SUBJECT_BYTES = 1024

export function checkNamespace(namespace: string): string {
  if (/^[\w-]{1,64}$/.test(namespace)) return namespace
  throw new InputError(
    'INVALID_OPTION',
    `The namespace ${JSON.stringify(namespace)} is not valid. Use 1 to 64 letters, digits, "_" and "-".`,
  )
}

/** Escapes dots, wildcards and spaces, so that a part is always exactly one token of a subject. */
export function toToken(part: string): string {
  return part.replace(/[^\w-]/g, (char) => `%${char.charCodeAt(0).toString(16).padStart(4, '0')}`) || '%'
}

export const fromToken = (token: string) =>
  token.replace(/%([0-9a-f]{4})/g, (_, code) => String.fromCharCode(Number.parseInt(code, 16)))

export function subjectOf(namespace: string, address: Address): string {
  const subject = `${namespace}.${typeof address === 'string' ? toToken(address) : address.map(toToken).join('.')}`
  if (subject.length <= MAX_SUBJECT_BYTES && !subject.endsWith('.')) return subject
  throw new InputError(
    'INVALID_OPTION',
    `An address must have at least one part, and be at most ${MAX_SUBJECT_BYTES} bytes long after escaping.`,
  )
}
