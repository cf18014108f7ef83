// A run as a list of its nodes needs it. A whole view of each of many thousand nodes takes far longer, and most say little.
import { DIMENSIONS, type Dimension, fromUnits } from '../budget/amounts.js'
import type { Account } from '../budget/balance.js'
import type { Reader } from '../record/payload.js'
import type { NodeView, RunView } from '../types/view.js'
import type { Tree, TreeNode } from './tree.js'
import { stateOf, toView } from './view.js'

export interface NodeOutline
  extends Pick<NodeView, 'id' | 'parent' | 'depth' | 'kind' | 'label' | 'state' | 'restarts' | 'spawnedAt'> {
  settledAt: number | undefined
  /** Only the dimensions that it has a limit in, or has used. */
  budget: Partial<Record<Dimension, [spent: number, reserved: number, limit: number | null]>>
}

export interface RunOutline {
  /** Its `nodes` are only the root, and those that are not plainly done. */
  view: RunView
  /** Parents come before their children. */
  nodes: NodeOutline[]
}

/** It ended well in this run, and nothing was said against it. */
const isPlainlyDone = ({ settled, warnings }: TreeNode) =>
  settled?.status === 'done' && settled.verdict?.valid !== false && !settled.saved && !settled.warnings && !warnings

function figuresOf(account: Account): NodeOutline['budget'] {
  const figures: NodeOutline['budget'] = {}
  for (const each of DIMENSIONS) {
    const spent = account.spent[each] ?? 0
    const reserved = account.reserved[each] ?? 0
    const limit = account.limit?.[each]
    if (!spent && !reserved && limit === undefined) continue
    figures[each] = [
      fromUnits(each, spent),
      fromUnits(each, reserved),
      limit === undefined ? null : fromUnits(each, limit),
    ]
  }
  return figures
}

export function toOutline(id: string, tree: Tree, read: Reader): RunOutline {
  const { root } = tree
  const accounts = tree.accounts()
  const outlineOf = (node: TreeNode): NodeOutline => ({
    id: node.spawned.node,
    parent: node.spawned.parent ?? null,
    depth: node.depth,
    kind: node.spawned.kind,
    label: node.spawned.label ?? node.spawned.actor,
    state: stateOf(node),
    restarts: node.restarts,
    spawnedAt: node.spawned.at,
    settledAt: node.settled?.at,
    budget: figuresOf(accounts.get(node) as Account),
  })
  return {
    view: toView(id, tree, read, (node) => node === root || !isPlainlyDone(node), accounts),
    nodes: Array.from(tree.nodes.values(), outlineOf),
  }
}
