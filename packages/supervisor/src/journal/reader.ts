import { payloadsOf } from '../record/events.js'
import { preload } from '../record/payload.js'
import type { RunRecord } from '../record/run-record.js'
import type { RunView } from '../types/view.js'
import { Tree } from './tree.js'
import { toView } from './view.js'

/** With `previews`, a value that is stored as a blob is not fetched, and shows as a note of its size. */
export async function loadView(record: RunRecord, tree: Tree, previews: boolean): Promise<RunView> {
  const payloads = [...tree.nodes.values()].flatMap(({ progress, settled }) => {
    // Errors are always fetched: they are what a reader looks for, and are of bounded size.
    if (previews) return settled?.status === 'down' ? [settled.error] : []
    return settled ? [progress, ...payloadsOf(settled)] : [progress]
  })
  return toView(record.id, tree, await preload(payloads, record.blobs))
}

/** Builds one view of a run after another, reading each event once. */
export class JournalReader {
  readonly #record: RunRecord
  readonly #tree = new Tree()

  constructor(record: RunRecord) {
    this.#record = record
  }

  /** The run as of event `upTo`, or as of now; never earlier than the last view. */
  async view({ upTo, previews = false }: { upTo?: number; previews?: boolean } = {}): Promise<RunView> {
    const tree = this.#tree
    const last = upTo ?? (await this.#record.state()).events
    for await (const page of this.#record.journal(tree.seq, last)) for (const event of page) tree.apply(event)
    return loadView(this.#record, tree, previews)
  }
}
