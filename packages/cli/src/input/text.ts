import { createReadStream } from 'node:fs'
import { InputError, messageOf } from '@coppice/actor-core'

function encodingOf(bytes: Buffer): string {
  const [first, second] = bytes
  if (first === 0xff && second === 0xfe) return 'utf-16le'
  if (first === 0xfe && second === 0xff) return 'utf-16be'
  // With no mark, UTF-16 shows in the zero byte of its first character, which in any format that we read is ASCII.
  if (second === 0) return 'utf-16le'
  return first === 0 ? 'utf-16be' : 'utf-8'
}

/** Decodes UTF-8 or UTF-16, with or without a byte-order mark. Anything else is refused, since a guess could be wrong. */
export function decodeText(bytes: Buffer, name: string): string {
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

const nameOf = (path: string) => (path === '-' ? 'Standard input' : path)

/** `-` is standard input. Stops reading as soon as it passes `maxBytes`. */
export async function readBytes(path: string, maxBytes: number): Promise<Buffer> {
  const name = nameOf(path)
  const chunks: Buffer[] = []
  let size = 0
  try {
    for await (const chunk of path === '-' ? process.stdin : createReadStream(path, { highWaterMark: 2 ** 20 })) {
      size += chunk.length
      if (size > maxBytes) break
      chunks.push(chunk)
    }
  } catch (cause) {
    throw new InputError('INVALID_FILE', `Cannot read ${name}: ${messageOf(cause)}`, { cause })
  }
  if (size > maxBytes)
    throw new InputError('VALUE_TOO_LARGE', `${name} is larger than the limit of ${maxBytes / 2 ** 20} MiB.`)
  return Buffer.concat(chunks)
}

/** Reads a text file as people save them. */
export async function readText(path: string, maxBytes: number): Promise<string> {
  return decodeText(await readBytes(path, maxBytes), nameOf(path))
}
