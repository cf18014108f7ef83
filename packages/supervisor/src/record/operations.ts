// What can be asked of the record, and what it replies. Each operation is a file in lua/transitions/.
import type { Amounts, Dimension } from '../budget/amounts.js'
import type { Intensity, Kind, Strategy } from '../types/actor.js'
import type { DownReason, Verdict, Warning } from '../types/settled.js'
import type { LimitWait, RunStatus, UnservedWork, WaitKind } from '../types/view.js'
import type { Matched, Stored, StoredOutcome } from './events.js'
import type { Payload } from './payload.js'

/** What a child that is not run again gives, and did on the way. */
export interface Reused {
  out: Payload
  verdict?: Verdict
  warnings?: Warning[]
  saved: Amounts
  progress?: Payload
  /** What it sent to its parent. */
  messages?: Payload[]
}

type Unplaced<Event> = Event extends unknown ? Omit<Event, 'node' | 'call' | 'seq' | 'at'> : never
/** An event that answered a call, without its place in the journal. */
export type Answer = Unplaced<Stored<'recorded' | 'waiting' | 'woke'>>

/** What is known of how a worker died. evict.lua says what each means. */
export interface Death {
  blameless?: boolean
  crashed?: boolean
  alone?: boolean
  why?: string
}

export interface Admission {
  deadlineMs?: number
  reused?: Reused
  fit?: Partial<Record<Dimension, { wanted: number; least: number; others: { stated: number; least: number } }>>
  spec: {
    kind: Kind
    actor: string
    task: Payload
    limit?: Amounts
    label?: string
    restart?: 'transient' | 'permanent'
    backoff?: { initialMs: number; maxMs: number }
    placement?: string[]
    strategy?: Strategy
    intensity?: Intensity
    once?: boolean
    retries?: number
    timeoutMs?: number
    matched?: Matched
  }
}

export interface RunSettings {
  /** Tells this run from any other that has had, or will have, its id. */
  nonce: string
  maxDepth: number
  maxNodes: number
  graceMs: number
  onExhausted: 'fail' | 'pause'
  /** The run that it goes on from. */
  from?: string
  /** As JSON. */
  tags?: string
  /** Default 1. */
  format?: number
}

/** What the index of runs must say of a run, as of `events`. */
export interface Listing extends Pick<RunSettings, 'nonce' | 'tags'> {
  events: number
  status: RunStatus
}

/** From the worker that owns a node. The attempt adds its `node` and `attempt`, by which these are fenced. */
export type OwnerOperation =
  | ({ type: 'spawn'; call: number; was?: number; refusal?: Amounts; canWait?: boolean } & Admission)
  | { type: 'release'; target: string; reused?: Reused; was?: number }
  | { type: 'reuse'; call: number; events: Answer[]; was?: number }
  | { type: 'finish'; outcome: StoredOutcome; interrupted: boolean }
  | {
      type: 'hold'
      hold: string
      amounts: Amounts
      model?: string
      least?: Amounts
      since?: number
      unknown?: Dimension[]
      share?: { alone: Amounts; beside: Amounts; calls?: number; fraction?: number; unlessFits?: boolean }
      isRough?: boolean
    }
  | { type: 'charge'; hold?: string; amounts: Amounts; estimated?: boolean; cachedTokens?: number }
  | { type: 'progress'; value: Payload }
  | { type: 'keep'; name: string; key?: string; value?: string }
  | { type: 'emit'; values: Payload[]; bytes: number }
  | {
      type: 'record'
      call: number
      effect: 'step' | 'view'
      name?: string
      value?: Payload
      error?: Payload
      key?: string
      warnings?: Warning[]
      was?: number
    }
  | { type: 'budget'; call: number; was?: number }
  | { type: 'wait'; call: number; on: WaitKind; ms?: number; question?: string; schema?: string }
  | { type: 'observe'; value: Payload }
  | ({ type: 'warn' } & Warning)
  | ({ type: 'defer' } & LimitWait)
  | { type: 'take'; number: number }
  | { type: 'send'; call: number; target: string; message: Payload; was?: number }
  | { type: 'cancel'; call: number; target: string; was?: number }
  | { type: 'park'; why: string }
  | { type: 'catchUp'; cleared: boolean }
  | { type: 'close' }
  | { type: 'proceed' | 'timeOut' | 'handOver' }

/** From an operator, who adds a `request` id, by which these are applied once. */
export type OperatorOperation =
  | { type: 'pause'; cause: 'operator' | 'interrupt' }
  | { type: 'resume' }
  | { type: 'cancel'; target: string; why?: string }
  | { type: 'send'; target: string; message: Payload }
  | { type: 'answer'; wait: string; value: Payload }
  | { type: 'topUp'; amounts: Amounts; deadlineMs?: number }

export interface Claim {
  type: 'claim'
  lease: string
  /** What copies of the worker's mail are to be signed with. */
  key?: string
  worker: string
  kind: Kind
  max: number
  actors: Record<string, true | string>
  labels: Record<string, true>
  takesSuspect: boolean
  onlySuspects?: boolean
  isolating?: number
  stands?: boolean
}

export type Operation =
  | (OwnerOperation & { node: string; attempt: number })
  | (OperatorOperation & { request: string })
  | ({ type: 'start'; run: RunSettings } & Admission)
  | { type: 'start'; again: true }
  | Claim
  | { type: 'withdraw'; lease: string }
  | ({ type: 'evict'; lease: string } & Death)
  | { type: 'stuck'; target: string; attempt: number }
  | { type: 'wake'; target: string; nonce: string }
  | { type: 'raiseFormat' }
  | { type: 'tick'; unserved?: UnservedWork[] }

interface Replies {
  start: { created: boolean }
  spawn: { wait?: boolean }
  hold: {
    wait?: boolean
    since?: number
    amounts?: Amounts
    room?: Amounts
    tight?: boolean
    limited?: Dimension
    shortfall?: Amounts
    stop?: { reason: DownReason; why: string }
  }
  charge: { shortfall?: Amounts; paused?: boolean }
  stuck: { givenUp?: boolean; late?: boolean }
  wake: { isComing?: boolean }
  close: { hasChildren?: boolean }
  keep: { full?: boolean }
  emit: { last?: number; full?: boolean }
  proceed: { wait?: boolean }
  take: { message?: Payload }
  topUp: { dimension?: string }
  claim: { more?: boolean; left?: string[]; suspects?: number }
  tick: {
    ended: boolean
    events: number
    owners: string[]
    queues: (UnservedWork & { open: boolean })[]
    unserved: UnservedWork[]
    dueInMs?: number
    listing: Listing
  }
}

export type OperationRefusal =
  | 'RUN_NOT_FOUND'
  | 'RUN_ENDED'
  | 'FENCED'
  | 'NODE_NOT_FOUND'
  | 'NODE_ENDED'
  | 'UNKNOWN_QUESTION'
  | 'NO_LIMIT'
  | 'TOO_LARGE'

export type Reply<Op extends { type: string }> = { refused?: OperationRefusal } & (Op['type'] extends keyof Replies
  ? Replies[Op['type']]
  : unknown)

/** One attempt at one node, as a claim hands it to a worker. */
export interface Assignment {
  node: string
  parent?: string
  kind: Kind
  actor: string
  task: Payload
  /** The node's fencing number: only the latest attempt may write. */
  attempt: number
  restarts: number
  parentRestarts?: number
  /** How often an agent has continued as new. */
  generation?: number
  /** An agent's. */
  placement?: string[]
  /** Set for a root whose `act` is not the one that began its history. */
  isEdited?: boolean
  /** Of the event that started this attempt. Earlier mail was for an earlier one. */
  seq: number
  /** How many events an agent has to replay. */
  history?: number
  /** Where an agent's clock starts. */
  epoch?: number
  /** How many messages a leaf had read before its last restart. */
  read?: number
  suspect?: boolean
  /** Set if an agent must say when it has replayed safely. */
  onTrial?: boolean
  timeoutMs?: number
  matched?: Matched
  /** The size of each set of records that earlier attempts have left, by its name. */
  records?: Record<string, number>
}

/** What a commit leaves for its caller to publish, or to act on. */
export interface Notices {
  /** `kind:actor` for each kind of work that was queued. */
  offers: Record<string, true>
  /** The leases that have mail. */
  mailFor: Record<string, true>
  assignments: Assignment[]
  /** The run's last event when it made a claim stand. */
  stoodAt?: number
  /** When the earliest timer that it set falls due. */
  due?: number
  /** What it charged, in the ledger's units, and how many nodes it restarted or took over. */
  tally?: Amounts & { restarts?: number; takeovers?: number }
  /** Set if the run is new, or its status has changed. */
  listing?: Listing
  changed?: boolean
  ended?: boolean
}
