import type { Schema } from '@coppice/actor-core'
import { type Actor, defineExecutor, type ExecutorLimit, type Verdict } from '@coppice/supervisor'
import { z } from 'zod'
import { complete } from './complete.js'
import { checkModel, type ModelOptions } from './options.js'
import type { Conversation } from './provider-clients.js'
import { askForValue, describeSchema } from './structured.js'

/** A prompt, or a conversation so far. */
export type ModelTask = string | Conversation

/** What `modelExecutor` takes. */
export interface ModelExecutorSpec<Out> extends ModelOptions {
  name: string
  /** Comes before a task's own `system`. */
  system?: string
  /** The reply must be JSON that fits this. Without it, the output is the reply's text. */
  output?: Schema<unknown, Out>
  /** How often a reply that does not fit is handed back, with the reason. Default 2. */
  corrections?: number
  /** As for any executor: how many of its leaves may run at once, or start in a given time. */
  limit?: ExecutorLimit<ModelTask>
  validate?(out: NoInfer<Out>, task: ModelTask): Verdict | Promise<Verdict>
}

const taskSchema = z.union(
  [
    z.string().min(1),
    z.strictObject({
      system: z.string().optional(),
      messages: z.array(z.strictObject({ role: z.enum(['user', 'assistant']), content: z.string() })).min(1),
    }),
  ],
  'must be a prompt, or { system?, messages: [{ role, content }] }',
)

/**
 * Defines an executor that makes one model call, within its budget, with no SDK.
 *
 * @example
 * const rate = modelExecutor({ name: 'rate', model: 'gpt-5-mini', output: z.object({ stars: z.int() }) })
 */
export function modelExecutor<Out = string>(spec: ModelExecutorSpec<Out>): Actor<ModelTask, NoInfer<Out>> {
  const { name, system, output, corrections = 2, validate, limit, ...options } = spec
  const model = checkModel(options, `The model executor "${name}"`)
  if (output?.['~standard'] && !describeSchema(output))
    process.emitWarning(
      `The output schema of "${name}" cannot be converted to JSON Schema, so the model is not told its shape. Describe it in "system".`,
      { code: 'COPPICE_SCHEMA_NOT_DESCRIBED' },
    )

  return defineExecutor({
    name,
    input: taskSchema,
    validate,
    limit,
    async execute(task, ctx): Promise<Out> {
      const given =
        typeof task === 'string' ? { system: undefined, messages: [{ role: 'user' as const, content: task }] } : task
      const conversation = { ...given, system: [system, given.system].filter(Boolean).join('\n\n') || undefined }
      if (output) return askForValue(ctx, model, conversation, output, corrections)
      return (await complete(ctx, model, conversation)) as Out
    },
  })
}
