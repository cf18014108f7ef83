import { payloadsOf, type Stored } from '../record/events.js'
import { preload, type Reader, sizeOf } from '../record/payload.js'
import type { RunRecord, RunState } from '../record/run-record.js'
import type { RunEvent } from '../types/run-event.js'
import type { RunView } from '../types/view.js'
import { type RunOutline, toOutline } from './outline.js'
import { loadValues } from './reader.js'
import { toRunEvent } from './run-event.js'
import { Tree, type TreeNode } from './tree.js'
import { toView } from './view.js'

/** A run's whole journal in memory, for going back and forth in it. */
export class RunHistory {
  readonly record: RunRecord
  #events: Stored[] = []
  #nonce: string | undefined
  #tree = new Tree()
  #latest: Promise<unknown> = Promise.resolve()

  constructor(record: RunRecord) {
    this.record = record
  }

  /** As they are stored: event `seq` is at `seq - 1`. */
  get events(): readonly Stored[] {
    return this.#events
  }

  /** Reads what has been added. If the id now names another run, or Redis has lost events, it starts again. */
  catchUp(): Promise<RunState> {
    return this.#inTurn(async () => {
      const state = await this.record.state()
      const known = this.#events.length
      const [last] =
        known > 0 && known <= state.events ? ((await this.record.journal(known - 1, known).next()).value ?? []) : []
      if (state.nonce !== this.#nonce || last?.at !== this.#events.at(-1)?.at) {
        this.#events = []
        this.#tree = new Tree()
        this.#nonce = state.nonce
      }
      for await (const page of this.record.journal(this.#events.length, state.events)) this.#events.push(...page)
      return state
    })
  }

  /** With previews in place of large values. Given `only`, its `nodes` have no other node than that one. */
  viewAt(seq: number, only?: string): Promise<RunView> {
    const isShown = ({ spawned }: TreeNode) => only === undefined || spawned.node === only
    return this.#at(seq, (id, tree, read) => toView(id, tree, read, isShown))
  }

  outlineAt(seq: number): Promise<RunOutline> {
    return this.#at(seq, toOutline)
  }

  /** An event with its values. Those over `maxBytes` show as a note of their size. */
  async open(event: Stored, maxBytes = Number.POSITIVE_INFINITY): Promise<RunEvent> {
    const wanted = payloadsOf(event).filter((payload) => payload !== undefined && sizeOf(payload) <= maxBytes)
    return toRunEvent(event, await preload(wanted, this.record.blobs))
  }

  #at<T>(seq: number, show: (id: string, tree: Tree, read: Reader) => T): Promise<T> {
    return this.#inTurn(async () => {
      if (seq < this.#tree.seq) this.#tree = new Tree()
      for (const event of this.#events.slice(this.#tree.seq, seq)) this.#tree.apply(event)
      return show(this.record.id, this.#tree, await loadValues(this.record, this.#tree, true))
    })
  }

  #inTurn<T>(work: () => Promise<T>): Promise<T> {
    const result = this.#latest.then(work)
    this.#latest = result.catch(() => {})
    return result
  }
}
