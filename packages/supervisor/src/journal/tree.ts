import { type Amounts, DIMENSIONS } from '../budget/amounts.js'
import type { Account } from '../budget/balance.js'
import { type PauseCause, ROOT, type Stored, type Unserved } from '../record/events.js'
import type { Payload } from '../record/payload.js'
import type { DownReason } from '../settled.js'

export interface TreeNode {
  readonly spawned: Stored<'spawned'>
  readonly depth: number
  readonly children: TreeNode[]
  state: 'queued' | 'running' | 'draining' | 'restarting' | 'settled'
  attempts: number
  restarts: number
  limit?: Amounts
  deadline?: number
  /** Its own spending, without its children's. */
  charged: Amounts
  estimated?: boolean
  holds?: Map<string, Amounts>
  waits?: Map<number, Stored<'waiting'>>
  worker?: string
  progress?: Payload
  stopping?: DownReason
  diverged?: string
  settled?: Stored<'settled'>
}

function add(sum: Amounts, amounts: Amounts): Amounts {
  for (const dimension of DIMENSIONS) {
    if (amounts[dimension] !== undefined) sum[dimension] = (sum[dimension] ?? 0) + amounts[dimension]
  }
  return sum
}

/** A run as its journal alone tells it. Apply the events in order; it is then the run as of the last one. */
export class Tree {
  /** A node's id is its place here, and parents come before their children. */
  readonly nodes: TreeNode[] = []
  seq = 0
  paused: { cause: PauseCause; shortfall?: Amounts } | undefined
  unserved: Unserved[] = []

  get root(): TreeNode {
    return this.node(ROOT)
  }

  node(id: string): TreeNode {
    return this.nodes[Number(id)] as TreeNode
  }

  apply(event: Stored): void {
    this.seq = event.seq
    switch (event.type) {
      case 'spawned':
        this.#spawn(event)
        break
      case 'paused':
        this.paused = event
        break
      case 'resumed':
        this.paused = undefined
        break
      case 'unserved':
        this.unserved = event.work
        break
      case 'topped-up':
        this.root.limit = add({ ...this.root.limit }, event.amounts)
        this.root.deadline = event.deadline
        break
      default:
        applyToNode(this.node(event.node), event)
        break
    }
  }

  /**
   * Every node's account, summed from the leaves up. The ledger in Lua reaches the same figures one movement at a
   * time, and the tests hold each to the other.
   */
  accounts(): (Account & { estimated: boolean })[] {
    const accounts = this.nodes.map(({ limit, charged, holds, estimated = false }) => ({
      limit,
      estimated,
      spent: { ...charged },
      reserved: [...(holds?.values() ?? [])].reduce(add, {}),
    }))
    for (let index = accounts.length - 1; index > 0; index--) {
      const node = this.nodes[index] as TreeNode
      const { limit, reserved, spent, estimated } = accounts[index] as (typeof accounts)[number]
      const parent = accounts[Number(node.spawned.parent)] as (typeof accounts)[number]
      add(parent.spent, spent)
      parent.estimated ||= estimated
      if (node.settled) continue
      for (const dimension of DIMENSIONS) {
        const unspent = Math.max((limit?.[dimension] ?? 0) - (spent[dimension] ?? 0), reserved[dimension] ?? 0)
        add(parent.reserved, { [dimension]: unspent })
      }
    }
    return accounts
  }

  #spawn(spawned: Stored<'spawned'>): void {
    const parent = spawned.parent === undefined ? undefined : this.node(spawned.parent)
    const { limit, deadline } = spawned
    const depth = parent ? parent.depth + 1 : 0
    const node: TreeNode = {
      spawned,
      depth,
      children: [],
      state: 'queued',
      attempts: 0,
      restarts: 0,
      limit,
      deadline,
      charged: {},
    }
    this.nodes.push(node)
    parent?.children.push(node)
  }
}

function leaveWorker(node: TreeNode, state: TreeNode['state']): void {
  node.state = state
  node.worker = node.stopping = undefined
  if (state !== 'queued') node.waits = undefined
}

function applyToNode(node: TreeNode, event: Stored): void {
  switch (event.type) {
    case 'started':
      Object.assign(node, { state: 'running', attempts: event.attempt, worker: event.worker })
      break
    case 'held':
      node.holds ??= new Map()
      node.holds.set(event.hold, event.amounts)
      break
    case 'charged':
      if (event.hold) node.holds?.delete(event.hold)
      add(node.charged, event.amounts)
      node.estimated ||= event.estimated
      break
    case 'progressed':
      node.progress = event.value
      break
    case 'waiting':
      node.waits ??= new Map()
      node.waits.set(event.call, event)
      break
    case 'woke':
      node.waits?.delete(event.call)
      break
    case 'stopping':
      node.stopping = event.reason
      break
    case 'requeued':
      leaveWorker(node, 'queued')
      break
    case 'draining':
    case 'restarting':
      leaveWorker(node, event.type)
      break
    case 'restarted':
      Object.assign(node, { state: 'queued', restarts: event.restarts })
      break
    case 'parked':
      node.diverged = event.why
      break
    case 'unparked':
      node.diverged = undefined
      break
    case 'settled':
      node.settled = event
      leaveWorker(node, 'settled')
      break
  }
}
