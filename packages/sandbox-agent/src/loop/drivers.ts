import { parse } from '@coppice/actor-core'
import { toJson } from '@coppice/supervisor'
import { z } from 'zod'
import type { Iteration, LoopBranch, LoopDriver, LoopState } from './driver.js'

const SHOWN_CHARS = 8_000

/** What `refineDriver` takes. */
export interface RefineSpec<Task, Out> {
  /** The first prompt. Default: the task, as text. */
  prompt?(task: Task): string
  /** What to say after a result that was not valid. */
  feedback?(parent: Iteration<Out> & { status: 'done' }, task: Task): string
}

export const asText = (value: unknown) => (typeof value === 'string' ? value : JSON.stringify(toJson(value)))
export const excerpt = (value: unknown) => asText(value).slice(0, SHOWN_CHARS)

/** What a box that lacks the parent's session must be told. */
export function recap(task: string, parent: Iteration | undefined): string {
  return parent?.status === 'done' ? `${task}\n\nAn earlier attempt gave this:\n${excerpt(parent.out)}` : task
}

const isSolved = ({ head }: LoopState) => head?.status === 'done' && head.verdict?.valid !== false

/** Builds on the head if it gave a result, and otherwise starts again. */
function onward<Task, Out>({ task, head }: LoopState<Task, Out>, spec: RefineSpec<Task, Out>) {
  const first = (spec.prompt ?? asText)(task)
  if (head?.status !== 'done') return { parentIndex: null, branch: { prompt: first } satisfies LoopBranch }
  const prompt = spec.feedback?.(head, task) ?? 'That result is not valid. Try again.'
  return { parentIndex: head.index, branch: { prompt, context: recap(first, head) } }
}

/** A driver for a loop that tries again and again, one try at a time, until a result is valid. */
export function refineDriver<Task, Out>(spec: RefineSpec<Task, Out> = {}): LoopDriver<Task, Out> {
  return {
    next(state) {
      if (isSolved(state)) return { type: 'stop' }
      const { parentIndex, branch } = onward(state, spec)
      return { type: 'refine', parentIndex, ...branch }
    },
    keep: () => [],
  }
}

/** What `fanoutDriver` takes. */
export interface FanoutSpec<Task, Out> extends RefineSpec<Task, Out> {
  /** Branches in a round. */
  width: number
  /** The most rounds. Each after the first branches from the best of the one before. Default 1. */
  rounds?: number
}

/** A driver for a loop that makes `width` tries in each round, until one is valid. */
export function fanoutDriver<Task, Out>(spec: FanoutSpec<Task, Out>): LoopDriver<Task, Out> {
  const schema = z.object({ width: z.int().min(1).max(100_000), rounds: z.int().min(1).default(1) })
  const { width, rounds } = parse(schema, spec, 'INVALID_OPTION', 'The fan-out driver')
  return {
    next(state) {
      if (isSolved(state) || state.round >= rounds) return { type: 'stop' }
      const { parentIndex, branch } = onward(state, spec)
      return { type: 'fanout', parentIndex, branches: Array.from({ length: width }, () => branch) }
    },
    keep: () => [],
  }
}
