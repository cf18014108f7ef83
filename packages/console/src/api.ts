// What the routes under /api/ give. The page imports these types, and nothing else of the server.
import type { AttemptRecord, NodeStatus, PlanNode, PlanOutcome, PlanSummary, TranscriptPart } from '@coppice/plans'
import type { LineageEntry } from '@coppice/sandbox-agent'
import type { Dimension, Fleet, NodeView, RunSummary, RunView, Spent } from '@coppice/supervisor'

export type { Dimension, Fleet, LineageEntry, NodeStatus, TranscriptPart }

export type RunListing = RunSummary & { questions: number; plan?: PlanSummary }

/** `limit` is null where the node draws on an ancestor. */
export type Figures = [spent: number, held: number, limit: number | null]

/** One node, in as little as a row of the tree needs. */
export interface Row
  extends Pick<NodeView, 'id' | 'parent' | 'depth' | 'kind' | 'label' | 'state' | 'spawnedAt' | 'settledAt'> {
  /** Where it runs, or last ran. */
  host?: string
  restarts?: number
  /** When each attempt began, and when it ended if it has. */
  spans: [from: number, to?: number][]
  /** Only the dimensions that it has a limit in, or has used. */
  budget: Partial<Record<Dimension, Figures>>
  /** Its progress, what it waits for, or why it is down, in a few words. */
  note?: string
  invalid?: true
  /** Set if it was reused from an earlier run: what it cost there. */
  saved?: Spent
}

export type RowRemarks = Pick<Row, 'note' | 'invalid' | 'saved'>

/** A row as it is sent, in under half the bytes. Its times count from the picture's `origin`. */
export type PackedRow = [
  id: string,
  parent: string | null,
  depth: number,
  kind: Row['kind'],
  label: string,
  state: Row['state'],
  spawnedAt: number,
  settledAt: number | null,
  spans: Row['spans'],
  host: string | null,
  restarts: number,
  budget: Row['budget'],
  remarks?: RowRemarks,
]

export interface RunPicture
  extends Pick<RunView, 'id' | 'status' | 'seq' | 'paused' | 'questions' | 'unserved' | 'models' | 'from'> {
  /** Pass it as `since`, and only the rows that have changed come back; or status 204, if nothing has. */
  version: string
  /** Whether `rows` is all of them. */
  isWhole: boolean
  rows: PackedRow[]
  origin: number
  actor: string
  /** How many events there are. It is more than `seq` in a replay. */
  events: number
  /** The event that this is as of. */
  event: { at: number; summary: string }
  deadline?: number
  /** For a run that ended badly: the command that goes on from it. */
  goOn?: string
  /** About its agents' code. */
  warnings?: string[]
  /** Running totals, at a few hundred moments. */
  spending: [at: number, spent: Spent][]
  isPlan: boolean
  plan?: PlanSummary
  /** It is read from a plan's archive, which has no tree and no journal. */
  isArchive?: true
  /** The ids of the nodes that are loops, and channel graphs. */
  loops: string[]
  graphs: string[]
}

export interface ModelCall {
  seq: number
  model: string
  /** What it was charged; or, while it is open, what it holds. */
  amounts: Spent
  state: 'open' | 'charged' | 'estimated'
}

/** Part of a node's stream, as text. */
export interface StreamText {
  /** Pass it as `after`, and only what is newer comes back; or status 204, if nothing is. */
  seq: number
  attempts: { attempt: number; text: string }[]
}

export interface NodeDetail extends Omit<NodeView, 'settled' | 'progress' | 'partial'> {
  /** The latest of them, and how many there are in all. */
  modelCalls: { latest: ModelCall[]; count: number }
  /** Values, as indented JSON or as the text that they are, and cut if they are long. */
  values: { name: string; text: string }[]
  /** The latest of them. */
  events: { seq: number; at: number; summary: string }[]
  lineage?: LineageEntry[]
}

export interface GraphStep {
  seq: number
  step: number
  ran: string[]
  next: string[]
  /** Each channel's value, as text. */
  values: Record<string, string>
}

export interface PlanPicture {
  outcome?: PlanOutcome
  branch: string
  stopped?: string
  activity?: string
  nodes: (Pick<PlanNode, 'id' | 'depends_on' | 'max_ralph_iters'> & {
    status: NodeStatus
    attempts: number
    unchanged?: true
    kept?: true
    notes: number
  })[]
}

export interface PlanNodeDetail extends PlanNode {
  status: NodeStatus
  reason?: string
  notes: string[]
  activity?: string
  treeId?: string
  kept?: true
  transcript: TranscriptPart[]
  /** `diff` is the patch itself. */
  attempts: Omit<AttemptRecord, 'work'>[]
}

export interface ApiError {
  code: string
  message: string
}
