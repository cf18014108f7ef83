import { InputError } from './errors.js'

function encodingOf(bytes: Uint8Array): string {
  const [first, second] = bytes
  if (first === 0xff && second === 0xfe) return 'utf-16le'
  if (first === 0xfe && second === 0xff) return 'utf-16be'
  // With no mark, UTF-16 shows in the zero byte of its first character, which in any format that we read is ASCII.
  if (second === 0) return 'utf-16le'
  return first === 0 ? 'utf-16be' : 'utf-8'
}

/** Decodes UTF-8 or UTF-16, with or without a byte-order mark. Anything else is refused, since a guess could be wrong. */
export function decodeText(bytes: Uint8Array, name: string): string {
  const encoding = encodingOf(bytes)
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes).replace(/^\ufeff+/, '')
  } catch {
    const lenient = new TextDecoder(encoding).decode(bytes)
    const line = lenient.slice(0, lenient.indexOf('\ufffd')).split('\n').length
    throw new InputError(
      'INVALID_FILE',
      `${name} is not valid ${encoding.toUpperCase()} at line ${line}. Save it as UTF-8.`,
    )
  }
}
