import { ROOT, type Stored } from '../record/events.js'
import type { RunRecord } from '../record/run-record.js'
import type { RunView } from '../types/view.js'
import { loadView } from './reader.js'
import { Tree } from './tree.js'

interface SubtreeNode {
  depth: number
  events: Stored[]
  children: SubtreeNode[]
}

/**
 * Builds the views that a worker's agents ask for, each of its own subtree and as of its own call. The journal is read
 * once for all of them and filed by node, so a view costs what its subtree does, however large the run.
 */
export class SubtreeReader {
  readonly #record: RunRecord
  readonly #nodes = new Map<string, SubtreeNode>()
  readonly #aboutTheRun: Stored[] = []
  #seq = 0
  #reading: Promise<unknown> = Promise.resolve()

  constructor(record: RunRecord) {
    this.#record = record
  }

  async view(node: string, upTo: number): Promise<RunView> {
    const reading = this.#reading.then(() => this.#read(upTo))
    this.#reading = reading.catch(() => {})
    await reading

    const top = this.#nodes.get(node) as SubtreeNode
    const subtree = new Set([top])
    for (const { children } of subtree) for (const child of children) subtree.add(child)
    const events = [...this.#aboutTheRun, ...[...subtree].flatMap((filed) => filed.events)]
    const tree = new Tree(top.depth)
    for (const event of events.filter(({ seq }) => seq <= upTo).sort((a, b) => a.seq - b.seq)) tree.apply(event)
    return loadView(this.#record, tree, false)
  }

  async #read(upTo: number): Promise<void> {
    for await (const page of this.#record.journal(this.#seq, upTo)) for (const event of page) this.#file(event)
  }

  #file(event: Stored): void {
    this.#seq = event.seq
    if (event.type === 'spawned') {
      const parent = this.#nodes.get(event.parent ?? '')
      const filed = { depth: parent ? parent.depth + 1 : 0, events: [], children: [] }
      parent?.children.push(filed)
      this.#nodes.set(event.node, filed)
    }
    const node = 'node' in event ? event.node : event.type === 'topped-up' ? ROOT : ''
    const events = this.#nodes.get(node)?.events ?? this.#aboutTheRun
    events.push(event)
  }
}
