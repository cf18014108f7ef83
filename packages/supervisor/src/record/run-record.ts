import { BlobStore, InputError, type Redis, Script, type WriteFields, withRetry } from '@coppice/actor-core'
import { Decoder } from '@msgpack/msgpack'
import type { Account } from '../budget/balance.js'
import { readPages } from '../storage/keys.js'
import type { PauseCause, UnservedWork } from '../types/view.js'
import { decodeEvents } from './decode-events.js'
import { ROOT, type Stored } from './events.js'
import type { RunSettings } from './operations.js'
import type { Payload } from './payload.js'

/**
 * The latest stored format; `prelude.lua` has the same number. A run starts in format 1, which the first release shares,
 * and is raised to 2 when it gets a value that is stored in parts.
 */
const FORMAT = 2
export const isKnownFormat = (format: unknown) => format === 1 || format === FORMAT
const PAGE = 2_000
const BATCHES_PER_READ = 200

/** KEYS: 1 the run, 2 its blobs. ARGV: 1 its nonce, or '' for any; then fields and their bytes. */
const putFields = new Script(`
  local stored = redis.call('GET', KEYS[1])
  if stored and (ARGV[1] == '' or cmsgpack.unpack(stored).nonce == ARGV[1]) then redis.call('HSET', KEYS[2], unpack(ARGV, 2)) end`)

const decoder = new Decoder()
export const decodeStored = <T>(bytes: Uint8Array) => decoder.decode(bytes) as T

export interface RunState extends RunSettings {
  format: number
  actor: string
  task: Payload
  startedAt: number
  events: number
  nodes: number
  paused?: PauseCause
  parked: number
  unserved?: UnservedWork[]
  queues: Record<string, UnservedWork & { size: number }>
  /** By lease. */
  owners: Record<string, { nodes: number; key?: string }>
  /** The standing claims, by lease. */
  standing?: Record<string, unknown>
  result?: Stored<'settled'>
  /** How many chunks its stream has. */
  chunks?: number
}

/** Chunks that one attempt stored together. `last` is the number of the last of them in the run's stream. */
export interface StreamBatch {
  last: number
  node: string
  attempt: number
  values: Payload[]
}

export function checkRunId(id: string): string {
  if (typeof id === 'string' && /^[a-zA-Z0-9][a-zA-Z0-9_-]{0,63}$/.test(id)) return id
  throw new InputError(
    'INVALID_RUN_ID',
    `${JSON.stringify(id)} is not a run id. Use up to 64 letters, digits, "_" and "-", starting with a letter or digit.`,
  )
}

export function runNotFound(id: string): InputError {
  return new InputError('RUN_NOT_FOUND', `There is no run "${id}". "coppice runs" lists them.`)
}

export function unknownFormat(id: string, format: unknown): InputError {
  return new InputError(
    'UNKNOWN_FORMAT',
    `Run "${id}" is stored in format ${format}, and this version of Coppice reads formats up to ${FORMAT}. Upgrade Coppice.`,
  )
}

/** Reads one run's record. Only `Committer` writes to it. */
export class RunRecord {
  readonly id: string
  /** The braces are a hash tag: Redis Cluster keeps all of a run's keys on one shard. */
  readonly key: string
  readonly blobs: BlobStore
  readonly #redis: Redis

  constructor(redis: Redis, namespace: string, id: string) {
    this.id = checkRunId(id)
    this.key = `${namespace}:run:{${id}}`
    this.blobs = new BlobStore(redis, `${this.key}:blobs`)
    this.#redis = redis
  }

  async find(): Promise<RunState | undefined> {
    const bytes = await withRetry(() => this.#redis.getBuffer(this.key))
    const state = bytes ? decodeStored<RunState>(bytes) : undefined
    if (state && !isKnownFormat(state.format)) throw unknownFormat(this.id, state.format)
    return state
  }

  async state(): Promise<RunState> {
    const state = await this.find()
    if (!state) throw runNotFound(this.id)
    return state
  }

  /** Stores a blob, unless the run has been removed: then nothing would ever list it, or remove it. */
  putBlob(nonce: string, bytes: Uint8Array, id?: string): Promise<string> {
    return this.blobs.put(bytes, id, this.#writeWhileExists(nonce))
  }

  putBlobInParts(nonce: string, bytes: Uint8Array, id: string): Promise<void> {
    return this.blobs.putInParts(bytes, id, this.#writeWhileExists(nonce))
  }

  #writeWhileExists(nonce: string): WriteFields {
    return (fields) => putFields.run(this.#redis, [this.key, `${this.key}:blobs`], [nonce, ...fields])
  }

  findRootAccount(): Promise<Account | undefined> {
    return this.#entry('nodes', ROOT)
  }

  async rootAccount(): Promise<Account> {
    return (await this.findRootAccount()) ?? Promise.reject(runNotFound(this.id))
  }

  /** The events after `after`, up to and including `upTo`, page by page. */
  journal(after: number, upTo: number): AsyncGenerator<Stored[]> {
    return this.#pages('journal', after, upTo)
  }

  history(node: string, restarts: number, length: number): AsyncGenerator<Stored[]> {
    return this.#pages(`history:${node}:${restarts}`, 0, length)
  }

  /** What a leaf or a step has recorded, as keys and values. */
  async records(node: string, name: string): Promise<[string, string][]> {
    const entries: [string, string][] = []
    for await (const { items } of readPages(this.#redis, this.key, `:records:${node}:${name}`)) {
      for (let at = 0; at < items.length; at += 2)
        entries.push([String(items[at]), decodeStored<[string]>(items[at + 1] as Uint8Array)[0]])
    }
    return entries
  }

  /** The names of a node's sets of records. */
  async recordNames(node: string): Promise<string[]> {
    const prefix = `records:${node}:`
    const hashes = await withRetry(() => this.#redis.zrangebylex(`${this.key}:records`, `[${prefix}`, `(${prefix}~`))
    return hashes.map((hash) => hash.slice(prefix.length))
  }

  async isSettled(node: string): Promise<boolean> {
    return (await this.#entry<{ state: string }>('nodes', node))?.state === 'settled'
  }

  /** The lease of the worker that is running a node, if one is. */
  async leaseOf(node: string): Promise<string | undefined> {
    return (await this.#entry<{ lease?: string }>('nodes', node))?.lease
  }

  openWait(id: string): Promise<Stored<'waiting'> | undefined> {
    return this.#entry('waits', id)
  }

  async #entry<T>(table: string, field: string): Promise<T | undefined> {
    const bytes = await withRetry(() => this.#redis.hgetBuffer(`${this.key}:${table}`, field))
    return bytes ? decodeStored<T>(bytes) : undefined
  }

  /** The next few batches of the stream that have chunks after `after`, up to and including `upTo`. */
  async streamBatches(after: number, upTo: number, node?: string): Promise<StreamBatch[]> {
    const read = (min: string | number, max: number) =>
      withRetry(() => this.#redis.zrangebyscoreBuffer(`${this.key}:stream`, min, max, 'LIMIT', 0, BATCHES_PER_READ))
    if (node === undefined) return (await read(`(${after}`, upTo)).map(decodeStored<StreamBatch>)
    const entry = (seq: number) => `${node}:${String(seq).padStart(15, '0')}`
    const entries = await withRetry(() =>
      this.#redis.zrangebylex(
        `${this.key}:stream-index`,
        `(${entry(after)}`,
        `[${entry(upTo)}`,
        'LIMIT',
        0,
        BATCHES_PER_READ,
      ),
    )
    const lasts = entries.map((each) => Number(each.split(':')[1]))
    return (await Promise.all(lasts.map((last) => read(last, last)))).flat().map(decodeStored<StreamBatch>)
  }

  countQuestions(): Promise<number> {
    return withRetry(() => this.#redis.zcard(`${this.key}:questions`))
  }

  /** The questions that wait for an answer, oldest first. */
  async questions(): Promise<Stored<'waiting'>[]> {
    const ids = await this.#redis.zrange(`${this.key}:questions`, '0', '-1')
    const waits = ids.length > 0 ? await this.#redis.callBuffer('hmget', [`${this.key}:waits`, ...ids]) : []
    return (waits as (Buffer | null)[]).flatMap((bytes) => (bytes ? [decodeStored<Stored<'waiting'>>(bytes)] : []))
  }

  async *#pages(list: string, from: number, to: number): AsyncGenerator<Stored[]> {
    for (let start = from; start < to; start += PAGE) {
      const page = await withRetry(() =>
        this.#redis.lrangeBuffer(`${this.key}:${list}`, start, Math.min(start + PAGE, to) - 1),
      )
      yield decodeEvents(Buffer.concat(page))
    }
  }
}
