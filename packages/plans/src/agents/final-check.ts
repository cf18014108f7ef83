// A node's gates passed when it was merged, but a later merge may have broken them. So they are all run again at the end.
import { CoppiceError } from '@coppice/actor-core'
import type { Scope } from '@coppice/supervisor'
import type { PlanNode } from '../format/schema.js'
import { type GatesTask, gates } from '../leaves/gates.js'
import { revert } from '../leaves/revert.js'
import type { Breakage, GateResult, PlanTask, Revision } from '../records.js'
import { labelled, record } from './spawning.js'

/** So many times `--backoff-ms`, before a set-up that has failed is run again. */
const SETUP_RETRY_FACTOR = 10

/** One move of the run's branch, by a node's work or by taking that work out again. */
export interface Merge {
  node: string
  before: Revision
  after: Revision
  isRevert?: true
}

export const changesAnything = ({ before, after }: Merge) => before.commit !== after.commit

/** `done` is in the order of merging. A node's gates are retired by one that supersedes it and was merged after it. */
export function nodesInForce(done: readonly PlanNode[]): PlanNode[] {
  const retired = new Set<string>()
  const inForce: PlanNode[] = []
  for (const node of done.toReversed()) {
    if (!retired.has(node.id)) inForce.push(node)
    for (const id of node.supersedes ?? []) retired.add(id)
  }
  return inForce.reverse()
}

export class FinalCheck {
  /** Whether something failed once, and passed when it was run again. */
  sawFlake = false
  readonly #task: PlanTask
  readonly #scope: Scope
  readonly #merges: readonly Merge[]

  /** `merges` grows as repairs are merged. */
  constructor(task: PlanTask, merges: readonly Merge[], scope: Scope) {
    this.#task = task
    this.#merges = merges
    this.#scope = scope
  }

  /** The first gate of these nodes that fails on the last merge, and the merge that broke it. */
  async findBreakage(nodes: readonly PlanNode[]): Promise<Omit<Breakage, 'repairer'> | undefined> {
    const head = this.#merges.at(-1)?.after
    if (!head || nodes.length === 0) return undefined
    const lists = nodes.map(({ done_when }) => done_when)
    await record(this.#scope, 'final check', { gates: new Set(lists.flat()).size })
    const runAll = () => this.#run({ work: head, commands: [], lists }, 'final check')
    let results = await runAll()
    // A set-up uses the network, so one failure says little.
    if (results[0]?.isSetup) results = await this.#onceSetupWorks().then(runAll)
    if (results[0]?.isSetup) return { gate: results[0], commands: [], ...(await this.#blame(0, [])) }

    for (const { cmd, list = 0, position = 0 } of results.filter(({ rc }) => rc !== 0)) {
      const owner = nodes[list] as PlanNode
      // The gates before it may build what it needs.
      const commands = owner.done_when.slice(0, position + 1)
      const gate = await this.#failureAt(head, commands)
      const from = this.#merges.findIndex(({ node }) => node === owner.id)
      if (gate) return { gate, commands, owner: owner.id, ...(await this.#blame(from, commands, owner.id)) }
      this.sawFlake = true
      await record(this.#scope, 'flake', { node: owner.id, cmd })
    }
    return undefined
  }

  /** Throws if the set-up fails even with none of the plan's work, since then no node is to blame. */
  async #onceSetupWorks(): Promise<void> {
    const { site, limits } = this.#task
    await this.#scope.sleep(limits.backoffMs * SETUP_RETRY_FACTOR)
    const [failure] = await this.#run(
      { work: { commit: site.base.commit }, commands: [], policy: 'again' },
      'set-up again',
    )
    if (!failure) return
    throw new CoppiceError(
      'PLAN_STOPPED',
      'The work cannot be checked: the set-up command now fails even on the commit that the plan started from. ' +
        'It gets credentials only the first time, so it must work without them after that. ' +
        `It exited with status ${failure.rc}:\n${failure.tail?.trim()}`,
    )
  }

  /** Finds the first merge, from this one on, after which the last of these commands fails. It fails after the last merge. */
  async #blame(from: number, commands: string[], owner?: string): Promise<Pick<Breakage, 'merge' | 'otherSuspects'>> {
    const reverted = new Set(this.#merges.filter(({ isRevert }) => isRevert).map(({ node }) => node))
    // The first stays even if it changed nothing, since the gate may never have passed after a fresh set-up.
    const suspects = this.#merges
      .slice(from)
      .filter((merge, at) => at === 0 || (changesAnything(merge) && !reverted.has(merge.node)))
    let [low, high] = [0, suspects.length - 1]
    while (low < high) {
      const middle = Math.floor((low + high) / 2)
      const suspect = suspects[middle] as Merge
      // Work that has been taken off the branch since is not what is wrong with it now.
      const work = (await this.#without(reverted, suspect)) ?? suspect.after
      if (await this.#failureAt(work, commands)) high = middle
      else low = middle + 1
    }
    const { node, after } = suspects[low] as Merge
    const later = [...new Set(suspects.slice(low + 1).map((merge) => merge.node))].filter((id) => id !== node)
    const rest =
      node !== owner && later.length > 0 && (await this.#without(new Set([node]), this.#merges.at(-1) as Merge))
    const isShared = rest && (await this.#failureAt(rest, commands))
    return { merge: { node, commit: after.commit }, ...(isShared && { otherSuspects: later }) }
  }

  /** The branch as of a merge, less these nodes' work. Nothing if that conflicts with the rest. */
  async #without(nodes: ReadonlySet<string>, upTo: Merge): Promise<Revision | undefined> {
    const earlier = this.#merges.slice(0, this.#merges.indexOf(upTo) + 1)
    const merges = earlier.filter((merge) => nodes.has(merge.node) && changesAnything(merge)).reverse()
    if (merges.length === 0) return upTo.after
    const caption = { message: 'Without some nodes\n', at: this.#scope.now() }
    return this.#scope.call(
      revert,
      { site: this.#task.site, head: upTo.after, merges, caption },
      labelled('check without'),
    )
  }

  async #failureAt(work: Revision, commands: string[]): Promise<GateResult | undefined> {
    const tryIt = async () => (await this.#run({ work, commands }, `check ${work.commit.slice(0, 10)}`)).at(-1)
    const first = await tryIt()
    const last = first?.isSetup ? await tryIt() : first
    return last?.rc ? last : undefined
  }

  async #run(what: Omit<GatesTask, 'site' | 'timeoutMs'>, label: string) {
    const { site, limits } = this.#task
    const task: GatesTask = { site, timeoutMs: limits.gateTimeoutMs, policy: 'fresh', ...what }
    return (await this.#scope.call(gates, task, labelled(label))).gates
  }
}
