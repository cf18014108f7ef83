import { type ActorRef, type Address, Bell, unlessAborted } from '@coppice/actor-core'
import type { Cluster } from '../cluster.js'
import { aboutRun, HINTS_KEPT } from '../record/messages.js'
import type { RunRecord, RunState } from '../record/run-record.js'

/** A watcher that hears nothing reads the record this often. */
const POLL_MS = 500

/** Follows a run's state, reading it again whenever `address` is told of a change. */
export class Watch {
  readonly #record: RunRecord
  readonly #signals: AbortSignal[]
  readonly #bell = new Bell()
  readonly #listener: ActorRef

  constructor(cluster: Cluster, record: RunRecord, address: Address, signal?: AbortSignal) {
    cluster.closed.throwIfAborted()
    this.#record = record
    this.#signals = signal ? [cluster.closed, signal] : [cluster.closed]
    const receive = () => this.#bell.ring()
    this.#listener = cluster.system.spawn({ address, message: aboutRun, mailboxSize: HINTS_KEPT, receive })
    this.#bell.ring()
  }

  /** The first call reads at once. Rejects as soon as a signal aborts, even while Redis is away. */
  next(): Promise<RunState> {
    return unlessAborted(() => this.#bell.wait(POLL_MS).then(() => this.#record.state()), this.#signals)
  }

  close(): void {
    this.#bell.ring()
    void this.#listener.stop()
  }
}
