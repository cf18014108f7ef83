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
  .refine((value) => !value.includes('\0'), 'must not hold a NUL character')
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
      description: 'The paths or globs that it may change. Left out, it may change anything.',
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

export type PlanNode = z.infer<typeof nodeSchema>

/** What `schema/graph.schema.json` holds. */
export function planJsonSchema(): object {
  return { title: 'A Coppice plan', ...z.toJSONSchema(planSchema, { io: 'input', target: 'draft-7' }) }
}
