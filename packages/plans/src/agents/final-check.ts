// A node's gates passed when it was merged, but a later merge may have broken them. So they are all run again at the end.
import { CoppiceError } from '@coppice/actor-core'
import type { Scope } from '@coppice/supervisor'
import type { PlanNode } from '../format/schema.js'
import { type GatesTask, gates } from '../leaves/gates.js'
import type { Breakage, GateResult, PlanTask, Revision } from '../records.js'
import { labelled, record } from './spawning.js'

/** One move of the run's branch, by a node's work or by taking that work out again. */
export interface Merge {
  node: string
  before: Revision
  after: Revision
}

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

/** Each gate once, in the order of the nodes and of their lists; and the places where another node's begin. */
export function distinctGates(nodes: readonly PlanNode[]): { commands: string[]; restoreAt: number[] } {
  const commands = new Set<string>()
  const starts = new Set<number>()
  for (const { done_when } of nodes) {
    starts.add(commands.size)
    for (const gate of done_when) commands.add(gate)
  }
  return { commands: [...commands], restoreAt: [...starts].filter((at) => at > 0 && at < commands.size) }
}

/** A gate, after those that its node runs before it, since they may build what it needs. */
export const gatesUpTo = ({ done_when }: PlanNode, cmd: string) => done_when.slice(0, done_when.indexOf(cmd) + 1)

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
    const all = distinctGates(nodes)
    await record(this.#scope, 'final check', { gates: all.commands.length })
    let results = await this.#run({ ...all, work: head }, 'final check')
    // A set-up uses the network, so one failure says little.
    if (results[0]?.isSetup) results = await this.#run({ ...all, work: head }, 'final check')
    if (results[0]?.isSetup) return this.#blameSetup(results[0])

    for (const { cmd } of results.filter(({ rc }) => rc !== 0)) {
      const owner = nodes.findLast(({ done_when }) => done_when.includes(cmd)) as PlanNode
      const commands = gatesUpTo(owner, cmd)
      const gate = await this.#failureAt(head, commands)
      const from = this.#merges.findIndex(({ node }) => node === owner.id)
      if (gate) return { gate, owner: owner.id, merge: await this.#bisect(from, commands) }
      this.sawFlake = true
      await record(this.#scope, 'flake', { node: owner.id, cmd })
    }
    return undefined
  }

  async #blameSetup(gate: GateResult) {
    const base = { commit: this.#task.site.base.commit }
    const [atStart] = await this.#run({ work: base, commands: [], policy: 'again' }, 'set-up again')
    if (!atStart) return { gate, merge: await this.#bisect(0, []) }
    throw new CoppiceError(
      'PLAN_STOPPED',
      'The work cannot be checked: the set-up command now fails even on the commit that the plan started from. ' +
        `It gets credentials only the first time. It exited with status ${atStart.rc}:\n${atStart.tail?.trim()}`,
    )
  }

  /** The first merge, from this one on, after which the last of these commands fails. It fails after the last merge. */
  async #bisect(from: number, commands: string[]): Promise<Breakage['merge']> {
    // One that changed nothing broke nothing. The first stays, since the gate may never have passed after a fresh set-up.
    const merges = this.#merges
      .slice(from)
      .filter(({ before, after }, at) => at === 0 || before.commit !== after.commit)
    let [low, high] = [0, merges.length - 1]
    while (low < high) {
      const middle = Math.floor((low + high) / 2)
      if (await this.#failureAt((merges[middle] as Merge).after, commands)) high = middle
      else low = middle + 1
    }
    const { node, after } = merges[low] as Merge
    return { node, commit: after.commit }
  }

  async #failureAt(work: Revision, commands: string[]): Promise<GateResult | undefined> {
    const last = (await this.#run({ work, commands }, `check ${work.commit.slice(0, 10)}`)).at(-1)
    return last?.rc ? last : undefined
  }

  async #run(what: Omit<GatesTask, 'site' | 'timeoutMs'>, label: string): Promise<GateResult[]> {
    const { site, limits } = this.#task
    const task: GatesTask = { site, timeoutMs: limits.gateTimeoutMs, policy: 'fresh', ...what }
    return (await this.#scope.call(gates, task, labelled(label))).gates
  }
}
