import { messageOf } from '@coppice/actor-core'
import { CODING_AGENTS } from '@coppice/sandbox-agent'
import { type Budget, parseBudget, splitBudget } from '@coppice/supervisor'
import { z } from 'zod'
import { problemWithGlob } from '../globs.js'

export const MAX_PLAN_NODES = 10_000
export const MAX_PLAN_BYTES = 16 * 2 ** 20

const kindOf = (value: unknown) =>
  Array.isArray(value)
    ? 'a list'
    : typeof value === 'object' && value
      ? 'an object'
      : JSON.stringify(value)?.slice(0, 80)

/** "is missing", or "must be text, and is 5". */
const mustBe = (what: string) => ({
  error: ({ input }: { input?: unknown }) =>
    input === undefined ? 'is missing' : `must be ${what}, and is ${kindOf(input)}`,
})

const text = z
  .string(mustBe('text in quotes'))
  .regex(/\S/, { error: 'must not be empty', abort: true })
  .refine((value) => !value.includes('\0'), 'must not contain a NUL character')
const id = z
  .string(mustBe('text in quotes'))
  .regex(/^[a-z0-9][a-z0-9-]{0,63}$/, mustBe('1 to 64 lower-case letters, digits and hyphens, with no hyphen first'))
const whole = (least: number) => z.int(mustBe('a whole number')).min(least, mustBe(`${least} or more`))
const glob = text.superRefine((value, issues) => {
  const problem = problemWithGlob(value)
  if (problem) issues.addIssue(problem)
})
/** A gate is one argument of a shell, and Linux allows an argument 128 KiB. */
const command = text.refine((value) => Buffer.byteLength(value) < 2 ** 17, 'must be shorter than 128 KiB')
const listOf = <Item extends z.ZodType>(item: Item) => z.array(item, mustBe('a list'))

export const nodeSchema = z.object(
  {
    id: id.describe('Unique in the plan.'),
    deliverable: text.describe('What is true once the node is done.'),
    depends_on: listOf(id).default([]).meta({ uniqueItems: true, description: 'The nodes that must be done first.' }),
    touches: listOf(glob).optional().meta({
      uniqueItems: true,
      description: 'The paths or globs that it may change; "!glob" excludes. Left out, it may change anything.',
    }),
    parallel_safe: z
      .boolean(mustBe('true or false'))
      .default(true)
      .describe('If false, it runs with nothing beside it.'),
    done_when: listOf(command)
      .min(1, 'must have at least one command')
      .describe('Shell commands that must all exit with 0.'),
    max_ralph_iters: whole(1).default(6).describe('The most attempts.'),
    estimated_loc: whole(0).optional().describe('A hint to the agent, which is never enforced.'),
  },
  mustBe('an object'),
)

export const planSchema = z.object(
  {
    $schema: z.unknown().optional(),
    version: z.literal(1, mustBe('1, the only version that Coppice reads')),
    nodes: listOf(nodeSchema).min(1, 'must have at least one node').max(MAX_PLAN_NODES),
  },
  mustBe('an object like { "version": 1, "nodes": […] }'),
)

const amount = z.number().min(0).optional()
const budget = z
  .union(
    [text, z.strictObject({ usd: amount, tokens: amount, iterations: amount, deadlineMs: amount })],
    mustBe('like "usd=5" or { "usd": 5 }'),
  )
  .transform((given, issues): Budget => {
    try {
      if (typeof given === 'string') return parseBudget([given])
      splitBudget(given)
      return given
    } catch (error) {
      issues.addIssue(messageOf(error).replace(/^The budget |\.$/g, ''))
      return z.NEVER
    }
  })

// Plans that were written before these keys had a meaning may use them for something else. So they stand apart from the
// schemas above, and one of the wrong shape is only a warning.
export const settingsShape = {
  setup: command.describe('Prepares a checkout, with the network: "npm ci". As --setup.'),
  agent: z.enum(CODING_AGENTS, mustBe(`one of ${CODING_AGENTS.join(', ')}`)).describe('As --agent.'),
  model: text.describe('As --model.'),
  budget: budget.describe('Like "usd=5" or { "usd": 5 }. As --budget.'),
  protect: listOf(glob).describe('The paths or globs that no node may change. As --protect.'),
}
export const nodeExtrasShape = {
  supersedes: listOf(id).describe('The nodes whose gates need not pass after this one.'),
}

export type PlanSettings = Partial<z.infer<z.ZodObject<typeof settingsShape>>>
export type PlanNode = z.infer<typeof nodeSchema> & { supersedes?: string[] }

/** What `schema/graph.schema.json` holds. */
export function planJsonSchema(): object {
  const node = nodeSchema.extend(z.object(nodeExtrasShape).partial().shape)
  const nodes = listOf(node).min(1).max(MAX_PLAN_NODES)
  const whole = planSchema.extend({ ...z.object(settingsShape).partial().shape, nodes })
  return { title: 'A Coppice plan', ...z.toJSONSchema(whole, { io: 'input', target: 'draft-7' }) }
}
