import { gunzipSync, gzipSync } from 'node:zlib'
import { FOR_THIS_RUN, noteModelCall, type WorkState } from '@coppice/supervisor'
import type { Report } from '../formats/provider-format.js'
import { rememberSizes } from './input-bound.js'
import type { ModelRequest } from './model-request.js'
import { hashOf } from './request-parts.js'

/** The cap that the budget set, and at which a reply was cut off; and whether it could have paid for more. */
export interface Cut {
  cap: number
  hasMoreRoom: boolean
}

/** One whole reply. Of its request only hashes are kept, so no prompt and no key is stored. This is a stored format. */
interface RecordedCall extends Pick<Report, 'usage' | 'stored'> {
  type: string
  gzipped: Uint8Array
  /** The hashes of the request's parts that no earlier record has, and the hash of its last part. */
  added: string[]
  end: string
  /** The records of the `once` calls that it was made in. If one of those exists, this call is not made again. */
  within?: string[]
  cut?: Cut
}

const PREFIX = 'call '

/** zlib's own 16 KiB are slow to allocate, and most replies need far less. */
const chunkSizeFor = ({ length }: Buffer) => Math.min(length + 64, 16_384)

const idOf = ({ url, model, text }: ModelRequest) => hashOf(url.origin, url.pathname, model, text)

/** The model calls of one attempt at a leaf or a step, set against those that earlier attempts recorded. */
export class RecordedCalls {
  readonly #state: WorkState
  readonly #loaded: Promise<void>
  /** For each request, the replies that this attempt has not been given yet; and how many are recorded in all. */
  readonly #unused = new Map<string, RecordedCall[]>()
  readonly #counts = new Map<string, number>()
  readonly #within = new Map<string, string[]>()
  #finishedOnce = new Set<string>()
  /** The hashes of all recorded parts, and of those that end an earlier attempt's request. */
  readonly #parts = new Set<string>()
  readonly #ends = new Set<string>()
  /** Where the first request that missed differs, and the first that did not just continue a recorded one. */
  #firstMiss: string | undefined
  #firstFork: string | undefined

  constructor(state: WorkState, lifetime: AbortSignal) {
    this.#state = state
    this.#loaded = this.#load()
    lifetime.addEventListener('abort', () => lifetime.reason?.code === 'ATTEMPT_ENDED' && this.#reportMisses())
  }

  /** The next recorded reply to this same request, if there is one. */
  async replay(request: ModelRequest): Promise<{ response: Response; cut?: Cut } | undefined> {
    const within = noteModelCall()
    if (within.length > 0) this.#within.set(idOf(request), within)
    await this.#loaded
    const recorded = this.#unused.size > 0 ? this.#unused.get(idOf(request))?.shift() : undefined
    if (!recorded) return void this.#noteMiss(request)
    rememberSizes(request, recorded)
    const headers = { 'content-type': recorded.type, 'x-coppice-recorded': 'true' }
    return { response: new Response(gunzipSync(recorded.gzipped), { headers }), cut: recorded.cut }
  }

  /** Call it in the same turn as the hold is settled, and the two share a commit. */
  record(request: ModelRequest, type: string, bytes: Buffer, { usage, stored }: Report, cut?: Cut): void {
    const id = idOf(request)
    const number = this.#counts.get(id) ?? 0
    const hashes = request.parts.map(({ hash }) => hash)
    const added = hashes.filter((hash) => !this.#parts.has(hash))
    for (const hash of added) this.#parts.add(hash)
    this.#counts.set(id, number + 1)
    const call: RecordedCall = {
      type,
      gzipped: gzipSync(bytes, { level: 1, chunkSize: chunkSizeFor(bytes) }),
      usage,
      stored,
      added,
      within: this.#within.get(id),
      cut,
      end: hashes.at(-1) ?? '',
    }
    // A run that goes on from this one may have the money for all of a reply that was cut off.
    void this.#state.records.put(`${PREFIX}${id} ${number}${cut ? FOR_THIS_RUN : ''}`, call, 'A reply')
  }

  async #load(): Promise<void> {
    const { records } = this.#state
    this.#finishedOnce = new Set(await records.keys('once '))
    const numbered = (await records.keys(PREFIX)).map((key) => ({
      key,
      id: key.split(' ')[1] as string,
      number: Number(key.split(' ')[2]),
    }))
    for (const { key, id, number } of numbered.sort((a, b) => a.number - b.number)) {
      const call = (await records.get(key))?.value as RecordedCall
      this.#unused.set(id, [...(this.#unused.get(id) ?? []), call])
      this.#counts.set(id, number + 1)
      this.#ends.add(call.end)
      for (const hash of call.added) this.#parts.add(hash)
    }
  }

  #noteMiss({ parts }: ModelRequest): void {
    if (this.#ends.size === 0 || this.#firstFork) return
    const at = parts.findIndex(({ hash }) => !this.#parts.has(hash))
    const isContinuation = this.#ends.has(parts[at - 1]?.hash ?? '')
    const path = parts[at]?.path ?? 'its output cap, or another setting'
    const place = at === 0 ? `${path}, or its address or model` : path
    this.#firstMiss ??= place
    if (!isContinuation) this.#firstFork = place
  }

  /** Only at the end is it known that a miss was not just the next new call, beside others that were still to be replayed. */
  #reportMisses(): void {
    const unused = [...this.#unused.values()]
      .flat()
      .filter(({ within = [] }) => !within.some((key) => this.#finishedOnce.has(key))).length
    const place = this.#firstFork ?? this.#firstMiss
    if (unused === 0 || !place) return
    const message =
      `${unused} recorded model ${unused === 1 ? 'reply was' : 'replies were'} not used, since this attempt sent other requests and paid for those. ` +
      `The first one differed at ${place}. Put whatever changes from run to run, such as a tool or the time, under ctx.once.`
    this.#state.warn({ code: 'RECORD_MISSED', message })
  }
}
