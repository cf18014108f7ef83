import { functionSchema, InputError, MAX_TIMER_MS, parse } from '@coppice/actor-core'
import type { Usage, Verdict } from '@coppice/supervisor'
import { z } from 'zod'
import type { Box, BoxSpec, SandboxHost, SessionEvent } from '../box/box.js'
import { checkSpec } from '../box/spec.js'
import type { Iteration, LoopDriver, Move, Origin } from './driver.js'
import type { LineageOptions } from './lineage.js'
import type { SpendContext } from './spend-tracker.js'

/** A session program, and the box that it runs in. */
export interface LoopAgent {
  name: string
  box: BoxSpec & { session: readonly string[] }
  /** For a program that reports its own usage: held before each turn, which is stopped if it reports more. */
  maxCost?: Pick<Usage, 'tokens' | 'usd'>
  /** A turn that takes longer is a failed iteration. */
  timeoutMs?: number
}

/** What a loop's `parse` and `validate` get. */
export interface IterationContext<Task> {
  task: Task
  index: number
  /** As the turn left it. */
  box: Box
  signal: AbortSignal
}

/** Something that happened in a loop. `session` events go only to `onEvent`, and are not kept in the trace. */
export type LoopEvent = { at: number } & (
  | { type: 'move'; round: number; move: Move }
  | {
      type: 'started'
      index: number
      parentIndex?: number
      agent: string
      origin: Origin
      fallback?: string
      boxId: string
      hostId: string
    }
  | { type: 'session'; index: number; event: SessionEvent }
  | { type: 'refused'; index: number; message: string }
  | { type: 'ended'; index: number; status: 'done' | 'down'; verdict?: Verdict }
  | { type: 'pruned'; indexes: number[] }
)

/** What stays the same from one run of a loop to the next. */
export interface LoopSpec<Task, Out> {
  driver: LoopDriver<Task, NoInfer<Out>>
  agents: readonly LoopAgent[]
  /** Makes the output of a session's result. If it throws, the iteration has failed. */
  parse?(output: unknown, ctx: IterationContext<Task>): Out | Promise<Out>
  /** May run commands in the box. If it throws, the iteration has failed. */
  validate?(out: NoInfer<Out>, ctx: IterationContext<Task>): Verdict | Promise<Verdict>
  /** Default 10. */
  maxIterations?: number
  /** How many boxes are being made, or are in a turn, at once. Default 4. */
  maxConcurrency?: number
  lineage?: LineageOptions
}

/** What `runLoop` takes. */
export interface LoopOptions<Task, Out> extends LoopSpec<Task, Out> {
  task: Task
  /** Each new box goes to the one that has the fewest. */
  hosts: readonly SandboxHost[]
  /** A leaf's or a step's `ctx`, which then pays for the loop, and can stop it. */
  ctx?: SpendContext & { signal: AbortSignal }
  signal?: AbortSignal
  onEvent?(event: LoopEvent): void
  /** Is given each box when its iteration has ended, and must delete it. */
  onWorkerBox?(box: Box, iteration: Iteration<Out>): unknown
}

const amount = z.number().positive().optional()
const agentSchema = z.strictObject({
  name: z.string().min(1),
  box: z.looseObject({ session: z.array(z.unknown(), 'must name the session program') }),
  maxCost: z.strictObject({ tokens: amount, usd: amount }).optional(),
  timeoutMs: z.number().positive().max(MAX_TIMER_MS).optional(),
})

const specSchema = z.strictObject({
  driver: z.looseObject({ next: functionSchema, keep: functionSchema.optional() }),
  agents: z
    .array(agentSchema)
    .min(1)
    .refine((agents) => new Set(agents.map(({ name }) => name)).size === agents.length, 'must have different names'),
  parse: functionSchema.optional(),
  validate: functionSchema.optional(),
  maxIterations: z.int().min(1).optional(),
  maxConcurrency: z.int().min(1).optional(),
  lineage: z
    .strictObject({
      sessionContinuity: z.boolean().optional(),
      forkFanout: z.boolean().optional(),
      withoutCriu: z.enum(['fresh', 'copy']).optional(),
    })
    .optional(),
})

const optionsSchema = specSchema.extend({
  task: z.unknown().optional(),
  hosts: z.array(z.unknown()).min(1),
  ctx: z.custom((ctx) => typeof Object(ctx).hold === 'function', 'must be the ctx of a leaf or a step').optional(),
  signal: z.instanceof(AbortSignal).optional(),
  onEvent: functionSchema.optional(),
  onWorkerBox: functionSchema.optional(),
})

export function checkLoopSpec<Task, Out>(spec: LoopSpec<Task, Out>, what: string): void {
  parse(specSchema, spec, 'INVALID_DEFINITION', what)
  for (const { box } of spec.agents) checkSpec(box)
}

export function checkLoopOptions<Task, Out>(options: LoopOptions<Task, Out>): void {
  const { lineage, onWorkerBox } = parse(optionsSchema, options, 'INVALID_OPTION', 'The loop')
  for (const { box } of options.agents) checkSpec(box)
  if (onWorkerBox && (lineage?.sessionContinuity || lineage?.forkFanout)) {
    throw new InputError(
      'INVALID_OPTION',
      'A loop cannot have both lineage and onWorkerBox: a lineage reuses and deletes its boxes. Leave one out.',
    )
  }
}
