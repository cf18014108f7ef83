// The lines of an archive's `transitions.jsonl`. This is a stored format, and other programs read it too.
import { z } from 'zod'
import { NODE_STATUSES, OUTCOMES } from '../records.js'

const status = z.enum(NODE_STATUSES)
const line = <Event extends string, Shape extends z.ZodRawShape>(event: Event, shape: Shape) =>
  z.object({ ts: z.iso.datetime(), run_id: z.string(), event: z.literal(event), ...shape })

export const lineSchema = z.discriminatedUnion('event', [
  line('run_start', { total_nodes: z.number() }),
  line('node_transition', {
    node_id: z.string(),
    from: status,
    to: status,
    attempt: z.number().optional(),
    reason: z.string().optional(),
  }),
  line('node_attempt', {
    node_id: z.string(),
    attempt: z.int(),
    duration_s: z.number(),
    converged: z.boolean(),
    done_when_results: z.array(
      z.object({ cmd: z.string(), rc: z.number(), duration_s: z.number(), tail: z.string().optional() }),
    ),
  }),
  line('run_end', {
    outcome: z.enum(OUTCOMES),
    done: z.number(),
    failed: z.number(),
    blocked: z.number(),
    total_duration_s: z.number(),
  }),
])

export type Line = z.infer<typeof lineSchema>
