import { toSpent, toUsage } from '../budget/amounts.js'
import { type Account, balancesOf } from '../budget/balance.js'
import type { Stored } from '../record/events.js'
import type { Reader } from '../record/payload.js'
import { toSettled } from '../record/to-settled.js'
import type { LimitWait, NodeView, Question, RunStatus, RunView, WaitKind } from '../types/view.js'
import type { Accounts, Tree, TreeNode } from './tree.js'

export function toQuestion({ seq, at, node, question = '', schema, due }: Stored<'waiting'>): Question {
  return {
    id: `q${seq}`,
    node,
    question,
    askedAt: at,
    ...(schema && { schema: JSON.parse(schema) }),
    ...(due && { until: due }),
  }
}

export function statusOf(run: { result?: { status: 'done' | 'down' }; parked: boolean; paused: boolean }): RunStatus {
  return run.result?.status ?? (run.parked ? 'parked' : run.paused ? 'paused' : 'running')
}

function inTreeOrder(top: TreeNode): TreeNode[] {
  const nodes: TreeNode[] = []
  const visit = (node: TreeNode) => {
    nodes.push(node)
    node.children.forEach(visit)
  }
  visit(top)
  return nodes
}

export const stateOf = ({ settled, diverged, state }: TreeNode) =>
  settled?.status ?? (diverged ? 'parked' : (state as NodeView['state']))

function toNodeView(node: TreeNode, account: Account & { estimated: boolean }, read: Reader): NodeView {
  const { spawned, settled } = node
  const view: NodeView = {
    id: spawned.node,
    parent: spawned.parent ?? null,
    depth: node.depth,
    kind: spawned.kind,
    actor: spawned.actor,
    label: spawned.label ?? spawned.actor,
    state: stateOf(node),
    attempts: node.attempts,
    restarts: node.restarts,
    budget: balancesOf(account, settled !== undefined),
    estimated: account.estimated,
    spawnedAt: spawned.at,
  }
  if (node.deadline !== undefined) view.deadline = node.deadline
  if (node.worker) view.worker = node.worker
  if (node.progress) view.progress = read(node.progress)
  if (node.waits?.size)
    view.waiting = [...node.waits.values()].map(({ on, due }) => (due ? { on, until: due } : { on }))
  if (node.limited) view.limited = node.limited
  if (node.continued) view.continued = node.continued
  if (node.warnings) view.warnings = node.warnings
  if (node.stopping) view.stopping = node.stopping
  if (node.diverged) view.diverged = { code: 'REPLAY_DIVERGED', message: node.diverged }
  if (settled) Object.assign(view, { settledAt: settled.at, settled: toSettled(settled, read) })
  if (settled?.status === 'down' && settled.partial) view.partial = read(settled.partial)
  return view
}

export function toView(
  id: string,
  tree: Tree,
  read: Reader,
  isShown: (node: TreeNode) => boolean = () => true,
  accounts: Accounts = tree.accounts(),
): RunView {
  const nodes = inTreeOrder(tree.root)
  const accountOf = (node: TreeNode) => accounts.get(node) as Account & { estimated: boolean }
  const { paused, root } = tree
  const waits = nodes.filter(({ waits }) => waits).flatMap((node) => [...(node.waits?.values() ?? [])])
  const view: RunView = {
    id,
    status: statusOf({ result: root.settled, parked: nodes.some((node) => node.diverged), paused: !!paused }),
    seq: tree.seq,
    spent: toSpent(accountOf(root).spent),
    models: [...tree.models].map(([model, sum]) => ({ model, ...sum, spent: toSpent(sum.spent) })),
    questions: waits
      .filter(({ on }) => on === 'answer')
      .sort((a, b) => a.seq - b.seq)
      .map(toQuestion),
    unserved: root.settled ? [] : tree.unserved,
    nodes: nodes.filter(isShown).map((node) => toNodeView(node, accountOf(node), read)),
  }
  const from = root.spawned.matched?.run
  if (from) view.from = { id: from, saved: toSpent(tree.saved) }
  if (paused && !root.settled) {
    view.paused = { cause: paused.cause, ...(paused.shortfall && { shortfall: toUsage(paused.shortfall) }) }
  }
  return view
}

/** "chat #0: …". A warning that many nodes of one agent have is given once. */
export function codeWarningsOf({ nodes }: RunView): string[] {
  const lines = new Map<string, string>()
  for (const { id, actor, warnings = [] } of nodes) {
    for (const { message } of warnings)
      if (!lines.has(actor + message)) lines.set(actor + message, `${actor} #${id}: ${message}`)
  }
  return [...lines.values()]
}

const WAITS = { time: 'sleeping', message: 'waiting for a message', answer: 'waiting for an answer' }

export const describeWait = (on: WaitKind) => WAITS[on]

export const describeLimitWait = ({ by, key }: LimitWait) =>
  `waiting for its ${by} limit${key === undefined ? '' : ` on ${JSON.stringify(key)}`}`
