import { inspect } from 'node:util'
import { functionSchema as fn, InputError, parse, type Schema, standardSchema as schema } from '@coppice/actor-core'
import { z } from 'zod'
import type { Usage } from '../budget/amounts.js'
import type { Actor, ExecutorLimit, Intensity, Strategy } from '../types/actor.js'
import type { ExecutorContext } from '../types/context.js'
import type { Scope } from '../types/scope.js'
import type { Verdict } from '../types/settled.js'

interface CommonSpec<Task, Input, Output> {
  /** Workers find the code by this name, and journals record it. */
  name: string
  /** Checks each task. The code gets what the schema makes of it, defaults included. */
  input?: Schema<Input, Task>
  /** Checks each output. The parent gets what the schema makes of it. */
  output?: Schema<unknown, Output>
  /** Judges an output. An invalid one is still `done`; the verdict goes with it. */
  validate?(out: NoInfer<Output>, task: NoInfer<Task>): Verdict | Promise<Verdict>
}

/** What an executor that is an async generator may yield. */
export interface ExecutorUpdate {
  usage?: Usage
  progress?: unknown
}

/** What `defineExecutor` takes. */
export interface ExecutorSpec<Task = unknown, Out = unknown, Input = Task, Output = Out>
  extends CommonSpec<Task, Input, Output> {
  /** Set to false if the work must never run twice: when its worker dies, it ends as `worker-lost`. */
  takeover?: boolean
  /** A leaf that would pass it waits in its queue, and holds no slot meanwhile. */
  limit?: ExecutorLimit<NoInfer<Task>>
  execute(task: Task, ctx: ExecutorContext): AsyncGenerator<ExecutorUpdate, Out, undefined> | Promise<Out> | Out
}

/** What `defineAgent` takes. */
export interface AgentSpec<Task = unknown, Out = unknown, Input = Task, Output = Out>
  extends CommonSpec<Task, Input, Output> {
  /** Who restarts with a child: nobody (the default), all its live siblings, or those spawned after it. */
  strategy?: Strategy
  /** More restarts of its children than this end the agent as `restart-intensity`. Default: 5 within 60 s. */
  intensity?: Intensity
  /** Actors that it spawns. An app that has this agent has them too. */
  uses?: readonly Actor[]
  /** Runs again from the top after a crash, so whatever it learns of the world must come through `scope`. */
  act(task: Task, scope: Scope): Promise<Out> | Out
}

export type Definition = ({ kind: 'agent' } & AgentSpec) | ({ kind: 'executor' } & ExecutorSpec)

export const printable = (max: number) =>
  z
    .string()
    .min(1)
    .max(max)
    .regex(/^[^\p{Cc}\p{Cs}]*$/u, 'must not contain control characters')

const count = z.int().min(1).max(1_000_000)
const limitSchema = z
  .strictObject({
    concurrency: count.optional(),
    rate: z.strictObject({ count, perMs: z.int().min(1).max(1e11) }).optional(),
    key: fn.optional(),
  })
  .refine(({ concurrency, rate }) => concurrency ?? rate, 'give it a concurrency, a rate, or both')
const shared = { name: printable(128), input: schema.optional(), output: schema.optional(), validate: fn.optional() }
const executorSchema = z.strictObject({
  ...shared,
  execute: fn,
  takeover: z.boolean().optional(),
  limit: limitSchema.optional(),
})
const agentSchema = z.strictObject({
  ...shared,
  act: fn,
  uses: z.array(z.unknown()).optional(),
  strategy: z.enum(['one_for_one', 'one_for_all', 'rest_for_one']).optional(),
  intensity: z.strictObject({ maxRestarts: z.int().min(0).max(10_000), withinMs: z.int().min(1) }).optional(),
})

/**
 * Defines an executor: the code of a leaf, which does the work. It may do any I/O, and may run again after a crash.
 *
 * @example
 * const square = defineExecutor({ name: 'square', execute: (n: number) => n * n })
 */
export function defineExecutor<Task, Out, Input = Task, Output = Out>(
  spec: ExecutorSpec<Task, Out, Input, Output>,
): Actor<NoInfer<Input>, NoInfer<Output>> {
  parse(executorSchema, spec, 'INVALID_DEFINITION', `The executor ${inspect(spec?.name)}`)
  return Object.freeze({ ...spec, kind: 'executor' })
}

/**
 * Defines an agent: code that spawns children and decides what to make of their results.
 *
 * @example
 * const fourth = defineAgent({
 *   name: 'fourth',
 *   act: async (n: number, scope) => scope.call(square, await scope.call(square, n)),
 * })
 */
export function defineAgent<Task, Out, Input = Task, Output = Out>(
  spec: AgentSpec<Task, Out, Input, Output>,
): Actor<NoInfer<Input>, NoInfer<Output>> {
  parse(agentSchema, spec, 'INVALID_DEFINITION', `The agent ${inspect(spec?.name)}`)
  return Object.freeze({ ...spec, kind: 'agent' })
}

export function definitionOf(actor: unknown): Definition {
  const kind = (actor as Actor | undefined)?.kind
  if (kind === 'agent' || kind === 'executor') return actor as Definition
  throw new InputError(
    'INVALID_DEFINITION',
    `${inspect(actor, { depth: 0 })} is not an actor. Pass what defineAgent or defineExecutor returned.`,
  )
}
