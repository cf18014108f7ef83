/**
 * A stored value as JSON can hold it, for output that other programs read. What JSON lacks is spelled plainly:
 * a Map as its pairs, a Set as an array, bytes in base64, and a BigInt, NaN or infinity as text.
 */
export function toJson(value: unknown, renameKey = (key: string) => key): unknown {
  if (value === undefined) return null
  if (typeof value === 'bigint' || (typeof value === 'number' && !Number.isFinite(value))) return String(value)
  if (typeof value !== 'object' || value === null) return value
  if (value instanceof Date) return value.toJSON()
  if (value instanceof Uint8Array) return Buffer.from(value).toString('base64')
  if (Symbol.iterator in value) return Array.from(value as Iterable<unknown>, (item) => toJson(item, renameKey))
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [renameKey(key), toJson(item, renameKey)]))
}
