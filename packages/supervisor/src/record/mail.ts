// A worker's mail is kept in the record, and comes with the reply to each of its commits. A copy also comes over NATS,
// from whoever committed it, and spares the worker that trip. lua/includes/mail.lua is the other side of this.
import { createHmac, randomBytes, timingSafeEqual } from 'node:crypto'
import { decodeEvents } from './decode-events.js'
import type { Stored } from './events.js'
import type { Assignment } from './operations.js'
import { decodeStored } from './run-record.js'

/** As in mail.lua. A reply this full may have left some behind. */
const BUNDLES_PER_REPLY = 16
/** Each costs the next commit a look in the journal. */
const MAX_COPIES_IN_A_ROW = 16

/** An event, or a leaf for the worker's standing claim. */
export type MailItem = Stored | { seq: number; assignment: Assignment }

/** How a worker stood in a run when its mail was posted, or read. It is empty if the run is gone. */
export interface Heading {
  nonce?: string
  graceMs?: number
  /** The sequence number and the time of the run's last event. */
  events?: number
  at?: number
  /** In a copy: the sequence number of the mail before it, or 0 if none is left to read. */
  after?: number
  /** The sequence number since which the worker has owned nodes without a break, if it owns any. */
  since?: number
  /** How much longer its claim stands, if one does. */
  standsForMs?: number
}

export interface Mail {
  heading: Heading
  items: MailItem[]
  hasMore: boolean
}

/** One commit's mail for one worker, signed with the key that this worker left in the record. */
export interface MailCopy {
  heading: Uint8Array
  bundle: Uint8Array
  signature: Uint8Array
}

export const signatureOf = (key: string | Uint8Array, heading: Uint8Array, bundle: Uint8Array) =>
  createHmac('sha256', key).update(`${heading.length} `).update(heading).update(bundle).digest()

/** How far one worker has read its mail in one run, and whether a copy may stand in for the record. */
export class MailReader {
  /** The sequence number of the last item that has been read. */
  read = 0
  /**
   * The sequence number and the time of the last event in the latest reply, and in each copy since. What the worker does
   * rests on them, so its next commit checks that the record still has them all.
   */
  known: [events: number, at: number][] = []
  readonly #maxAgeMs: number
  #key: string | undefined
  #askedAt = 0

  /** A copy is used only within `maxAgeMs` of a commit. A worker that was frozen for longer may have lost its nodes. */
  constructor(maxAgeMs: number) {
    this.#maxAgeMs = maxAgeMs
  }

  /** What copies for this reader must be signed with. */
  get key(): string {
    this.#key ??= randomBytes(16).toString('base64url')
    return this.#key
  }

  /** `askedAt` is by `Date.now`, which unlike a monotonic clock goes on while the machine sleeps. */
  takeReply(heading: Uint8Array, bundles: Uint8Array[], askedAt: number): Mail {
    this.known = []
    this.#askedAt = askedAt
    return this.#take(decodeStored(heading), bundles)
  }

  /** Returns `old` if a reply has told all that it tells, and `unsure` if the record must be asked. */
  takeCopy(copy: MailCopy, now: number, isCommitting: boolean): Mail | 'old' | 'unsure' {
    if (Math.abs(now - this.#askedAt) > this.#maxAgeMs) return 'unsure'
    const expected = signatureOf(this.key, copy.heading, copy.bundle)
    if (copy.signature.length !== expected.length || !timingSafeEqual(copy.signature, expected)) return 'unsure'
    const heading = decodeStored<Heading>(copy.heading)
    const { events = 0, after = 0 } = heading
    if (events <= (this.known.at(-1)?.[0] ?? 0)) return 'old'
    // The reply to a commit in flight could be older than this copy, or bring the same mail again.
    if (isCommitting || after > this.read || this.known.length > MAX_COPIES_IN_A_ROW) return 'unsure'
    return this.#take(heading, [copy.bundle])
  }

  #take(heading: Heading, bundles: Uint8Array[]): Mail {
    const items = bundles.length > 0 ? (decodeEvents(Buffer.concat(bundles)) as MailItem[]) : []
    this.known.push([heading.events ?? 0, heading.at ?? 0])
    this.read = items.at(-1)?.seq ?? this.read
    return { heading, items, hasMore: bundles.length === BUNDLES_PER_REPLY }
  }
}
