import { payloadsOf, ROOT } from '../record/events.js'
import { preload, preview } from '../record/payload.js'
import type { RunRecord } from '../record/run-record.js'
import { Tree } from './tree.js'
import { type RunView, subtreeOf, toView } from './view.js'

/** Builds views of a run from its journal, reading each event once. */
export class JournalReader {
  readonly #record: RunRecord
  readonly #tree = new Tree()

  constructor(record: RunRecord) {
    this.#record = record
  }

  /**
   * The run as of event `upTo`, or as of now; never earlier than the last view. With `previews`, a value that is
   * stored as a blob is not fetched, and shows as a note of its size.
   */
  async view(options: { upTo?: number; node?: string; previews?: boolean } = {}): Promise<RunView> {
    const tree = this.#tree
    const upTo = options.upTo ?? (await this.#record.state()).events
    for await (const page of this.#record.journal(tree.seq, upTo)) for (const event of page) tree.apply(event)

    const nodes = subtreeOf(tree.node(options.node ?? ROOT))
    // Errors are always fetched: they are what a reader looks for, and are of bounded size.
    const payloads = nodes.flatMap(({ progress, settled }) => {
      if (options.previews) return settled?.status === 'down' ? [settled.error] : []
      return settled ? [progress, ...payloadsOf(settled)] : [progress]
    })
    const read = payloads.length > 0 ? await preload(payloads, this.#record.blobs) : preview
    return toView(this.#record.id, tree, nodes, read)
  }
}
