import crypto from 'node:crypto'

/** The parts of a larger request are not kept for the next one. */
const MAX_KEPT_BYTES = 2 ** 20

/** `crypto.hash` takes half the time, but Node has it only from 20.12. */
const sha256 = (text: string) =>
  crypto.hash?.('sha256', text, 'base64url') ?? crypto.createHash('sha256').update(text).digest('base64url')

export const hashOf = (...texts: string[]) => sha256(texts.join('\n')).slice(0, 22)

/** One setting of a request, or one message of its conversation. */
export interface Part {
  /** As a person would find it: `tools`, or `messages[3]`. */
  path: string
  value: unknown
  bytes: number
  /** Of this part and all before it. Two requests with the same hash here begin alike. */
  hash: string
}

/** Clients move this mark to the latest message in each call. */
const withoutCacheMarks = (json: string) =>
  json.includes('"cache_control"') ? json.replace(/,?"cache_control":\{[^{}]*\}/g, '') : json

/** Hashes the requests of one leaf or step. In a loop each begins as the last one did, and only the rest is hashed. */
export class PartHasher {
  #last: (Omit<Part, 'value'> & { json: string; after: string })[] = []

  /** `seed` is the hash that the first part follows. */
  partsOf(seed: string, named: (readonly [path: string, value: unknown])[]): Part[] {
    const hashed = this.#last
    let [after, allBytes] = [seed, 0]
    const parts = named.map(([path, value], index) => {
      const json = JSON.stringify(value)
      let part = hashed[index]
      if (part?.after !== after || part.path !== path || part.json !== json) {
        const hash = hashOf(after, path, withoutCacheMarks(json))
        part = hashed[index] = { path, json, after, hash, bytes: Buffer.byteLength(json) + path.length }
      }
      after = part.hash
      allBytes += part.bytes
      return { path, value, hash: part.hash, bytes: part.bytes }
    })
    hashed.length = allBytes <= MAX_KEPT_BYTES ? parts.length : 0
    return parts
  }
}
