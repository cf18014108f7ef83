import { setImmediate as endOfTurn } from 'node:timers/promises'
import {
  type ActorSystem,
  type Bus,
  hasCode,
  InfraError,
  type Logger,
  messageOf,
  type Redis,
  untilAccepted,
} from '@coppice/actor-core'
import { Encoder } from '@msgpack/msgpack'
import Denque from 'denque'
import { unowned } from '../attempt/ownership.js'
import type { Clock } from '../clock.js'
import { reportRunCounters } from '../worker/activity.js'
import type { Mail, MailCopy, MailReader } from './mail.js'
import { publishMail, publishNotices, type UnsignedCopy } from './messages.js'
import type { Notices, Operation, Reply } from './operations.js'
import type { Packed } from './payload.js'
import type { RunIndex } from './run-index.js'
import { decodeStored, type RunRecord, unknownFormat } from './run-record.js'
import { commitScript, endingScript } from './script.js'

/** Keeps one script call to a few milliseconds. */
const MAX_BATCH = 256

const encoder = new Encoder({ ignoreUndefined: true })
/** Shared by all committers, so a writer's numbers keep rising even when its committer is replaced. */
let batchNumber = 0

/** What it takes to end a run from outside. That must work in a Redis that is full, since the run may be what fills it. */
const endsRun = (op: Operation) => op.type === 'tick' || (op.type === 'cancel' && 'request' in op)

/** A worker's side of a commit: with each reply it learns what it has been given, and what has happened to it. */
export interface CommitListener {
  readonly lease: string
  /** Of the run that it first wrote to, or ''. A later run with the same id is not this worker's. */
  readonly nonce: string
  readonly mailReader: MailReader
  /** `notices` are those of its own commit, if that is what brought the mail. */
  receive(mail: Mail, notices?: Notices): void
}

interface ScriptResult {
  replies: never[]
  notices: Notices
  now: number
}

interface PendingOperation {
  op: Operation
  packed?: Packed
  onReply?(reply: never, op: never): void
  onError?(error: unknown): void
}

/** What a committer needs of its cluster. */
export interface CommitterHost {
  readonly redis: Redis
  readonly bus: Bus
  readonly system: ActorSystem
  readonly clock: Clock
  readonly runs: RunIndex
  shouldStoreInParts(run: string, id: string, bytes: Uint8Array): Promise<boolean>
}

export interface CommitterOptions {
  cluster: CommitterHost
  log: Logger
  record: RunRecord
  /** Names this writer to the record. No two committers of one run may use it at once. */
  writer: string
  listener?: CommitListener
  onIdle(): void
  /** A batch failed for good. Its operations have been rejected too. */
  onError?(error: unknown): void
}

/**
 * The one way to change a run. Operations are applied in the order given. Those given in one turn of the event loop,
 * or while a batch is in flight, share one script call. Commit first, publish second.
 */
export class Committer {
  readonly #options: CommitterOptions
  readonly #queue = new Denque<PendingOperation>()
  #wanted = false
  #working = false

  constructor(options: CommitterOptions) {
    this.#options = options
  }

  get isIdle(): boolean {
    return !this.#working
  }

  /** `packed` is the value that `op` names, if any. Its blob is stored first. */
  commit<Op extends Operation>(op: Op, packed?: Packed): Promise<Reply<Op>> {
    return new Promise((onReply, onError) => {
      this.#queue.push({ op, packed, onReply, onError })
      this.readMail()
    })
  }

  /** The same with no promise, since 100,000 may be waiting. `onReply` is not called if the batch fails. */
  post<Op extends Operation>(op: Op, packed?: Packed, onReply?: (reply: Reply<Op>, op: Op) => void): void {
    this.#queue.push({ op, packed: packed?.blob && packed, onReply, onError: undefined })
    this.readMail()
  }

  /** Makes sure that another batch goes out, even an empty one. */
  readMail(): void {
    this.#wanted = true
    // The loop outlasts the call that starts it, and serves every node.
    if (!this.#working) void unowned(() => this.#work())
  }

  /** Another process has committed mail for this worker, and may have sent a copy. */
  hearOfMail(copy?: MailCopy): void {
    const { listener } = this.#options
    const mail = (copy && listener?.mailReader.takeCopy(copy, Date.now(), this.#working)) ?? 'unsure'
    if (mail === 'unsure') this.readMail()
    else if (mail !== 'old') {
      unowned(() => listener?.receive(mail))
      if (!this.#working) this.#options.onIdle()
    }
  }

  get #nonce(): string {
    return this.#options.listener?.nonce ?? ''
  }

  async #work(): Promise<void> {
    this.#working = true
    while (this.#wanted || this.#queue.length > 0) {
      // A full batch goes at once, so that Redis works on it while this process takes in the last one's reply.
      if (this.#queue.length < MAX_BATCH) await endOfTurn()
      this.#wanted = false
      const batch = Array.from(
        { length: Math.min(this.#queue.length, MAX_BATCH) },
        () => this.#queue.shift() as PendingOperation,
      )
      try {
        await this.#send(batch)
      } catch (error) {
        for (const { onError } of batch) onError?.(error)
        this.#options.onError?.(error)
      }
    }
    this.#working = false
    this.#options.onIdle()
  }

  async #send(batch: PendingOperation[]): Promise<void> {
    const { cluster, record, writer, listener } = this.#options
    const { redis, system, clock } = cluster
    const operations = batch.map(({ op }) => op)
    const hasBlobs = batch.some(({ packed }) => packed?.blob)
    if (hasBlobs && (await this.#storeBlobs(batch))) operations.push({ type: 'raiseFormat' })

    const ops = Buffer.from(encoder.encodeSharedRef(operations))
    const { read = 0, known = [] } = listener?.mailReader ?? {}
    const args = [writer, ++batchNumber, ops, listener?.lease ?? '', read, this.#nonce, ...known.flat()]
    const script = batch.length > 0 && batch.every(({ op }) => endsRun(op)) ? endingScript : commitScript
    const askedAt = Date.now()
    const reply = await this.#persist(() => script.run(redis, [record.key, ...clock.keys], args))
    const [result, copies, heading, ...bundles] = reply as [Buffer, UnsignedCopy[], Buffer, ...Buffer[]]
    const { replies, notices, now } = decodeStored<ScriptResult>(result)
    if (notices.tally) reportRunCounters(notices.tally)
    // Before anyone is told, so that they find the run under its new status. If this is lost, its supervisor makes up for it.
    if (notices.listing) await cluster.runs.note(record.id, notices.listing).catch(() => {})

    const others = Object.keys(notices.mailFor).filter((lease) => lease !== listener?.lease)
    publishMail(cluster, record.id, others, copies)
    publishNotices(system, record.id, notices, now, listener?.lease)
    for (const [index, { op, onReply }] of batch.entries()) onReply?.(replies[index] as never, op as never)
    if (!listener) return
    const mail = listener.mailReader.takeReply(heading, bundles, askedAt)
    this.#wanted ||= mail.hasMore
    listener.receive(mail, notices)
  }

  /** Returns whether any was stored in parts. */
  async #storeBlobs(batch: PendingOperation[]): Promise<boolean> {
    const { cluster, record } = this.#options
    const blobs = new Map(batch.flatMap(({ packed }) => (packed?.blob ? [[packed.payload.slice(1), packed.blob]] : [])))
    const isStart = batch.some(({ op }) => op.type === 'start')
    const storing = [...blobs].map(async ([id, blob]) => {
      const inParts = !isStart && (await cluster.shouldStoreInParts(record.id, id, blob))
      await this.#persist<unknown>(() => {
        if (isStart) return record.blobs.put(blob, id)
        return inParts ? record.putBlobInParts(this.#nonce, blob, id) : record.putBlob(this.#nonce, blob, id)
      })
      return inParts
    })
    return (await Promise.all(storing)).includes(true)
  }

  /** A worker holds paid results, so it outwaits a Redis that is full, or has locked it out. Anyone else is told. */
  async #persist<T>(write: () => Promise<T>): Promise<T> {
    const { log, record, listener } = this.#options
    const onWait = (why: string) => log.warn({ run: record.id }, `waiting to write: ${why}`)
    try {
      return await (listener ? untilAccepted(write, { onWait }) : write())
    } catch (cause) {
      const message = messageOf(cause)
      if (message.startsWith('FORMAT ')) throw unknownFormat(record.id, message.split(' ')[1])
      if (hasCode(cause, 'REDIS_FULL', 'ACCESS_DENIED')) throw cause
      throw new InfraError('COMMIT_FAILED', `Redis did not take a write to run "${record.id}": ${message}`, { cause })
    }
  }
}
