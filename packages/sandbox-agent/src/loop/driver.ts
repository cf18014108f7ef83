import { InputError, parse } from '@coppice/actor-core'
import type { Spent, StepContext, Verdict } from '@coppice/supervisor'
import { z } from 'zod'

/** How an iteration came by its box. */
export type Origin = 'fresh' | 'continued' | 'forked' | 'copied'

/** One prompt of a loop to one session program, and its result. */
export type Iteration<Out = unknown> = {
  index: number
  round: number
  parentIndex?: number
  agent: string
  /** As it was sent. */
  prompt: string
  origin: Origin
  /** Why it did not get the box that the lineage asked for. */
  fallback?: string
  /** Left out if no box could be made. */
  boxId?: string
  hostId?: string
  sessionId?: string
  spent: Spent
  durationMs: number
} & IterationEnding<Out>

export type IterationEnding<Out> =
  { status: 'done'; out: Out; verdict?: Verdict } | { status: 'down'; error: { code: string; message: string } }

/** The prompt for one iteration of a loop, and the agent that gets it. */
export interface LoopBranch {
  prompt: string
  /** Sent ahead of the prompt if, and only if, the box does not have the parent's session. */
  context?: string
  /** An agent's name. Default: the parent's; with no parent, each agent in turn. */
  agent?: string
}

/**
 * What a loop's driver chooses to do next. It builds on the iteration `parentIndex`, which is the state's `head` by
 * default. `null` starts from nothing.
 */
export type Move = { parentIndex?: number | null } & (
  | ({ type: 'refine' } & LoopBranch)
  | { type: 'fanout'; branches: readonly LoopBranch[] }
  | { type: 'select' }
  | { type: 'stop' }
)

/** What a loop's driver is shown when it chooses the next move. */
export interface LoopState<Task = unknown, Out = unknown> {
  task: Task
  agents: readonly string[]
  iterations: readonly Iteration<Out>[]
  /** How many rounds have run. */
  round: number
  /** How many more iterations may. */
  remaining: number
  /** What was last selected, or else the best of the last round. */
  head: Iteration<Out> | undefined
  /** The iterations that can still be descended from. */
  parents: readonly number[]
}

/** What a loop's driver can spend through, for example on a model. That counts toward the loop's cost. */
export type DriverContext = Pick<StepContext, 'hold' | 'lifetime' | 'signal'>

/** Decides, round by round, what a loop does next. */
export interface LoopDriver<Task = unknown, Out = unknown> {
  next(state: LoopState<Task, Out>, ctx: DriverContext): Move | Promise<Move>
  /** The iterations that it may yet descend from, beside the head. The others' boxes are deleted. Default: any. */
  keep?(state: LoopState<Task, Out>): readonly number[]
}

const parentIndex = z.int().min(0).nullish()
const branch = { prompt: z.string(), context: z.string().optional(), agent: z.string().optional() }

export const moveSchema = z.discriminatedUnion('type', [
  z.strictObject({ type: z.literal('refine'), parentIndex, ...branch }),
  z.strictObject({ type: z.literal('fanout'), parentIndex, branches: z.array(z.strictObject(branch)).min(1) }),
  z.strictObject({ type: z.literal('select'), parentIndex }),
  z.strictObject({ type: z.literal('stop'), parentIndex }),
])

export function branchesOf(move: Move): readonly LoopBranch[] {
  if (move.type === 'fanout') return move.branches
  return move.type === 'refine' ? [move] : []
}

/** What is wrong with a move that has the right shape. */
export function objectionTo(move: Move, { agents, iterations, head }: LoopState): string | undefined {
  const { parentIndex: index } = move
  if (typeof index === 'number' && index >= iterations.length) return `there is no iteration ${index}`
  if (move.type === 'select' && (index === null || !head)) return 'it selects nothing'
  const stranger = branchesOf(move).find(({ agent }) => agent !== undefined && !agents.includes(agent))
  return stranger && `there is no agent "${stranger.agent}", but only ${agents.join(', ')}`
}

export function checkMove(given: unknown, state: LoopState, last: Move | undefined): Move {
  const move = parse(moveSchema, given, 'BAD_MOVE', "The driver's move")
  const isStuck = move.type === 'select' && last?.type === 'select'
  const objection = isStuck
    ? 'it is a second select in a row, so the loop would make no progress'
    : objectionTo(move, state)
  if (objection) throw new InputError('BAD_MOVE', `The driver's move is not valid: ${objection}.`)
  return move
}
