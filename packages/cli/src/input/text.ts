import { createReadStream } from 'node:fs'
import { decodeText, InputError, messageOf } from '@coppice/actor-core'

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
