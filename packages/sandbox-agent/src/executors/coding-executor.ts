import { CoppiceError, functionSchema, MAX_TIMER_MS, parse } from '@coppice/actor-core'
import { checkPrices, type Prices } from '@coppice/model-gateway'
import { type Actor, defineExecutor, type Verdict } from '@coppice/supervisor'
import { z } from 'zod'
import type { BoxSpec } from '../box/box.js'
import { BACKENDS, type BackendName, type Box } from '../box/box.js'
import { checkSpec } from '../box/spec.js'
import { type AgentChoice, CODING_AGENTS } from '../coding/coding-agent.js'
import { CodingAgentRunner } from '../coding/runner.js'
import { warnOfRefusedCall } from '../loop/spend-tracker.js'
import { agentHost } from './worker-host.js'

/** What `codingExecutor` takes. */
export interface CodingExecutorSpec<Out> {
  name: string
  /** `claude`, `codex` or `opencode`, from the worker's PATH or, under `docker`, from npm; or a shell command, which gets the prompt on stdin. */
  agent: AgentChoice
  model?: string
  prices?: Prices
  /** What it works on. */
  box?: Omit<BoxSpec, 'gateway' | 'session'>
  /** Default: the best that works, which must isolate. */
  backend?: BackendName
  timeoutMs?: number
  /** Makes the output, from the box as the agent left it and the agent's last words. Default: those words. */
  collect?(box: Box, text: string): Out | Promise<Out>
  validate?(out: NoInfer<Out>, prompt: string): Verdict | Promise<Verdict>
}

const agentChoiceSchema = z.union(
  [z.enum(CODING_AGENTS), z.strictObject({ command: z.string().regex(/^(?=.*\S)[^\0]*$/s) })],
  `must be one of ${CODING_AGENTS.join(', ')}, or a command`,
)

const specSchema = z.strictObject({
  agent: agentChoiceSchema,
  model: z.string().min(1).optional(),
  prices: z.custom<Prices>().transform(checkPrices).optional(),
  box: z.unknown().optional(),
  backend: z.enum(BACKENDS).optional(),
  timeoutMs: z.number().positive().max(MAX_TIMER_MS).optional(),
  collect: functionSchema.optional(),
})

/**
 * Defines an executor that gives its task to a coding agent, such as Claude Code. That program runs in a box, and its
 * model calls are paid for out of the budget.
 *
 * @example
 * const fix = codingExecutor({ name: 'fix', agent: 'claude', box: { copy: '.' }, collect: (box) => box.exec(['git', 'diff']) })
 */
export function codingExecutor<Out = string>(spec: CodingExecutorSpec<Out>): Actor<string, NoInfer<Out>> {
  const { name, validate, ...rest } = spec
  parse(specSchema, rest, 'INVALID_DEFINITION', `The coding executor "${name}"`)
  const { backend, timeoutMs, collect } = rest
  const given = checkSpec(rest.box ?? {})

  return defineExecutor<string, Out>({
    name,
    input: z.string().min(1),
    validate,
    async execute(prompt, ctx) {
      const host = await agentHost(backend, given, "backend: 'process'")
      const runner = await CodingAgentRunner.open(rest, host.backend)
      let box: Box | undefined
      try {
        const readOnly = [...(given.readOnly ?? []), ...runner.needs.readOnly]
        const install = (given.install ?? runner.needs.install) && { ...runner.needs.install, ...given.install }
        box = await host.create({ ...given, ...runner.needs, readOnly, install }, { signal: ctx.signal })
        const { exitCode, timedOut, text, refusal } = await runner.turn(box, {
          prompt,
          timeoutMs,
          ctx,
          onTranscript: ctx.emit,
        })
        warnOfRefusedCall(ctx, refusal)
        if (exitCode === 0) return collect ? await collect(box, text) : (text as Out)
        const how = timedOut ? 'ran out of time' : `exited with status ${exitCode}`
        throw refusal ?? new CoppiceError('AGENT_FAILED', `The agent of ${name} ${how}: ${text.slice(-2_000)}`)
      } finally {
        await Promise.all([box?.delete(), runner.close()])
      }
    },
  })
}
