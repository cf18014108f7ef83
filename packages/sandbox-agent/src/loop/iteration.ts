import { CoppiceError, hasCode, InputError, messageOf } from '@coppice/actor-core'
import type { Verdict } from '@coppice/supervisor'
import { z } from 'zod'
import type { SessionEvent } from '../box/box.js'
import { childController } from '../signals.js'
import type { IterationCost } from './iteration-cost.js'
import type { AssignedBox } from './lineage.js'
import type { IterationContext, LoopAgent, LoopSpec } from './options.js'

/** After these, going on would give results that are not what they seem to be. */
const BROKEN_CONTRACTS = [
  'SESSION_GONE',
  'SESSION_NOT_HONOURED',
  'SESSION_PROTOCOL',
  'STATE_GONE',
  'FORK_FAILED',
  'BAD_VERDICT',
]

const verdictSchema = z.object({ valid: z.boolean(), score: z.number().optional() })

/** Whether an error stops the whole loop. A spec that a host refuses would be refused every time. */
export function isFatal(error: unknown, hasBox: boolean): boolean {
  return hasCode(error, ...BROKEN_CONTRACTS) || (!hasBox && error instanceof InputError)
}

export function toFailure(error: unknown): { code: string; message: string } {
  const { code } = Object(error)
  return { code: typeof code === 'string' ? code : 'FAILED', message: messageOf(error) }
}

export interface Turn {
  assigned: AssignedBox
  agent: LoopAgent
  prompt: string
  cost: IterationCost
  signal: AbortSignal
  onEvent(event: SessionEvent): void
}

/** Sends the prompt, pays as the session reports, and gives its output. The turn's gateway token dies with it. */
export async function takeTurn({ assigned, agent, prompt, cost, signal, onEvent }: Turn): Promise<unknown> {
  const { timeoutMs } = agent
  const turn = childController(signal)
  const tooSlow = () => turn.abort(new CoppiceError('TURN_TIMED_OUT', `The turn took more than ${timeoutMs} ms.`))
  const timer = timeoutMs && setTimeout(tooSlow, timeoutMs)
  const token = assigned.spec.gateway?.admit({ hold: cost.tracker.hold, lifetime: turn.signal })
  const env = token ? { COPPICE_GATEWAY_TOKEN: token } : undefined
  let ending: 'cut short' | 'whole' = 'cut short'
  let output: unknown
  try {
    for await (const event of assigned.box.streamPrompt(prompt, {
      sessionId: assigned.sessionId,
      env,
      signal: turn.signal,
    })) {
      onEvent(event)
      if (event.type === 'usage') await cost.report(event.usage)
      if (event.type === 'result') output = event.output
    }
    ending = 'whole'
    return output
  } catch (error) {
    if (hasCode(error, 'TURN_FAILED')) ending = 'whole'
    throw error
  } finally {
    clearTimeout(timer)
    turn.abort()
    turn.release()
    await cost.close(ending)
  }
}

export async function judge<Task, Out>(
  { parse, validate }: LoopSpec<Task, Out>,
  output: unknown,
  ctx: IterationContext<Task>,
): Promise<{ out: Out; verdict?: Verdict }> {
  const out = parse ? await parse(output, ctx) : (output as Out)
  if (!validate) return { out }
  const verdict = verdictSchema.safeParse(await validate(out, ctx))
  if (verdict.success) return { out, verdict: verdict.data }
  throw new CoppiceError('BAD_VERDICT', "The loop's validator must return { valid: boolean, score?: number }.")
}
