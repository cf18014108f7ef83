import { type Amounts, add, DIMENSIONS } from '../budget/amounts.js'
import type { Account } from '../budget/balance.js'
import type { Stored } from '../record/events.js'
import type { Payload } from '../record/payload.js'
import type { DownReason, Warning } from '../types/settled.js'
import type { LimitWait, PauseCause, UnservedWork } from '../types/view.js'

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
  holds?: Map<string, Stored<'held'>>
  waits?: Map<number, Stored<'waiting'>>
  worker?: string
  progress?: Payload
  stopping?: DownReason
  diverged?: string
  limited?: LimitWait
  continued?: number
  warnings?: Warning[]
  settled?: Stored<'settled'>
}

export type Accounts = Map<TreeNode, Account & { estimated: boolean }>

/** A run, or a subtree of one, as its journal alone tells it. Apply the events in order; it is then as of the last. */
export class Tree {
  /** Parents come before their children. */
  readonly nodes = new Map<string, TreeNode>()
  readonly models = new Map<string, { calls: number; spent: Amounts; estimatedCalls: number; cachedTokens: number }>()
  /** What the results that were reused had cost. */
  readonly saved: Amounts = {}
  seq = 0
  paused: { cause: PauseCause; shortfall?: Amounts } | undefined
  unserved: UnservedWork[] = []
  readonly #rootDepth: number

  constructor(rootDepth = 0) {
    this.#rootDepth = rootDepth
  }

  get root(): TreeNode {
    return this.nodes.values().next().value as TreeNode
  }

  apply(event: Stored): void {
    this.seq = event.seq
    if (event.type === 'charged') this.#countByModel(event)
    if ('saved' in event && event.saved) add(this.saved, event.saved)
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
        applyToNode(this.nodes.get(event.node) as TreeNode, event)
        break
    }
  }

  /**
   * Every node's account, summed from the leaves up. The ledger in Lua reaches the same figures one movement at a
   * time, and the tests hold each to the other.
   */
  accounts(): Accounts {
    const accounts: Accounts = new Map()
    for (const node of [...this.nodes.values()].reverse()) {
      const reserved: Amounts = {}
      node.holds?.forEach(({ amounts }) => void add(reserved, amounts))
      const account = { limit: node.limit, estimated: node.estimated ?? false, spent: { ...node.charged }, reserved }
      for (const child of node.children) {
        const theirs = accounts.get(child) as typeof account
        add(account.spent, theirs.spent)
        account.estimated ||= theirs.estimated
        if (child.settled) continue
        for (const dimension of DIMENSIONS) {
          const left = (theirs.limit?.[dimension] ?? 0) - (theirs.spent[dimension] ?? 0)
          add(reserved, { [dimension]: Math.max(left, theirs.reserved[dimension] ?? 0) })
        }
      }
      accounts.set(node, account)
    }
    return accounts
  }

  #countByModel({ node, hold = '', amounts, estimated, cachedTokens = 0 }: Stored<'charged'>): void {
    const model = this.nodes.get(node)?.holds?.get(hold)?.model
    if (model === undefined) return
    const sum = this.models.get(model) ?? { calls: 0, spent: {}, estimatedCalls: 0, cachedTokens: 0 }
    this.models.set(model, sum)
    add(sum.spent, amounts)
    sum.calls++
    sum.estimatedCalls += estimated ? 1 : 0
    sum.cachedTokens += cachedTokens
  }

  #spawn(spawned: Stored<'spawned'>): void {
    const parent = this.nodes.get(spawned.parent ?? '')
    const { limit, deadline } = spawned
    const depth = parent ? parent.depth + 1 : this.#rootDepth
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
      // Every node gets these. Adding them later is several times slower.
      worker: undefined,
      limited: undefined,
      stopping: undefined,
      waits: undefined,
      settled: undefined,
    }
    this.nodes.set(spawned.node, node)
    parent?.children.push(node)
  }
}

function leaveWorker(node: TreeNode, state: TreeNode['state']): void {
  node.state = state
  node.worker = node.stopping = node.limited = undefined
  if (state !== 'queued') node.waits = undefined
}

function applyToNode(node: TreeNode, event: Stored): void {
  switch (event.type) {
    case 'started':
      node.state = 'running'
      node.attempts = event.attempt
      node.worker = event.worker
      node.limited = undefined
      break
    case 'limited':
      leaveWorker(node, 'queued')
      node.attempts--
      node.limited = { by: event.by, ...(event.key !== undefined && { key: event.key }) }
      break
    case 'continued':
      leaveWorker(node, 'queued')
      node.waits = undefined
      node.continued = (node.continued ?? 0) + 1
      break
    case 'warned':
      node.warnings = [...(node.warnings ?? []), { code: event.code, message: event.message }]
      break
    case 'held':
      node.holds ??= new Map()
      node.holds.set(event.hold, event)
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
      node.waits = undefined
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
