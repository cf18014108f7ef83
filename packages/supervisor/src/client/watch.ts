import { type ActorRef, type Address, AsyncEvent, unlessAborted } from '@coppice/actor-core'
import type { Cluster } from '../cluster.js'
import { aboutRun, NOTIFICATIONS_KEPT } from '../record/messages.js'
import type { RunRecord, RunState } from '../record/run-record.js'

/** A watcher that hears nothing reads the record this often. */
const POLL_MS = 500

/** Follows a run's state, reading it again whenever `address` is told of a change. */
export class Watch {
  readonly #record: RunRecord
  readonly #signals: AbortSignal[]
  readonly #wakeUp = new AsyncEvent()
  readonly #listener: ActorRef

  constructor(cluster: Cluster, record: RunRecord, address: Address, signal?: AbortSignal) {
    cluster.closed.throwIfAborted()
    this.#record = record
    this.#signals = signal ? [cluster.closed, signal] : [cluster.closed]
    const receive = () => this.#wakeUp.set()
    this.#listener = cluster.system.spawn({ address, message: aboutRun, mailboxSize: NOTIFICATIONS_KEPT, receive })
    this.#wakeUp.set()
  }

  /** The first call reads at once. Rejects as soon as a signal aborts, even while Redis is away. */
  next(): Promise<RunState> {
    return unlessAborted(() => this.#wakeUp.wait(POLL_MS).then(() => this.#record.state()), this.#signals)
  }

  close(): void {
    this.#wakeUp.set()
    void this.#listener.stop()
  }
}
