import type { Amounts } from '../budget/amounts.js'
import { payloadsOf } from '../record/events.js'
import { type Payload, preload, type Reader } from '../record/payload.js'
import type { RunRecord } from '../record/run-record.js'
import type { RunView } from '../types/view.js'
import { Tree } from './tree.js'
import { toView } from './view.js'

/** With `previews`, a value that is stored as a blob is not fetched, and shows as a note of its size. */
export function loadValues(record: RunRecord, tree: Tree, previews: boolean): Promise<Reader> {
  const payloads: (Payload | undefined)[] = []
  for (const { progress, settled } of tree.nodes.values()) {
    if (!previews) payloads.push(progress, ...(settled ? payloadsOf(settled) : []))
    // Errors are always fetched: they are what a reader looks for, and are of bounded size.
    else if (settled?.status === 'down') payloads.push(settled.error)
  }
  return preload(payloads, record.blobs)
}

export async function loadView(record: RunRecord, tree: Tree, previews: boolean): Promise<RunView> {
  return toView(record.id, tree, await loadValues(record, tree, previews))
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

  /** A node's own open holds, as of the last view. The view's `reserved` also counts what its children have been given. */
  holdsOf(node: string): Amounts[] {
    return [...(this.#tree.nodes.get(node)?.holds?.values() ?? [])].map(({ amounts }) => amounts)
  }
}
