/** Shorter keys are placeholders for local servers, and would match ordinary words. */
const LEAST_KEY_LENGTH = 8

const KEY_HEADERS = ['authorization', 'x-api-key', 'api-key']

export function keysIn(headers: Headers): string[] {
  return KEY_HEADERS.map((name) => headers.get(name)?.replace(/^Bearer\s+/i, '') ?? '')
}

/** Providers quote a key back when they refuse it, and errors end up in the journal. */
export function redact(text: string, keys: string[]): string {
  return keys
    .filter((key) => key.length >= LEAST_KEY_LENGTH)
    .reduce((safe, key) => safe.replaceAll(key, '[redacted]'), text)
}
