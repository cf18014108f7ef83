import { AsyncEvent, CoppiceError, InputError, parse } from '@coppice/actor-core'
import Denque from 'denque'
import { z } from 'zod'
import { endsTurn } from '../guest/protocol.js'
import { childController } from '../signals.js'
import type { BoxSpec, PromptOptions, SessionEvent } from './box.js'
import type { GuestConnection } from './guest-connection.js'
import { envSchema } from './spec.js'

const optionsSchema = z.strictObject({
  sessionId: z.string().min(1).max(256).optional(),
  env: envSchema.optional(),
  signal: z.instanceof(AbortSignal).optional(),
})

const amount = z.number().min(0).optional()
const lineSchema = z.discriminatedUnion('type', [
  z.object({ type: z.literal('text'), text: z.string() }),
  z.object({ type: z.literal('progress'), value: z.unknown() }),
  z.object({ type: z.literal('usage'), usage: z.strictObject({ tokens: amount, usd: amount }) }),
  z.object({ type: z.literal('result'), output: z.unknown().optional(), sessionId: z.string().optional() }),
  z.object({ type: z.literal('error'), message: z.string() }),
])
const TYPES: unknown[] = lineSchema.options.map(({ shape }) => shape.type.value)

/** A line that is not one of the protocol's is text. One that claims to be must be right. */
function readLine(line: string): z.infer<typeof lineSchema> {
  let value: { type?: unknown } | undefined
  try {
    value = JSON.parse(line)
  } catch {
    // Text.
  }
  if (!TYPES.includes(value?.type)) return { type: 'text', text: `${line}\n` }
  return parse(lineSchema, value, 'SESSION_PROTOCOL', `The session's "${value?.type}" line`)
}

function toEvent(line: string, sessionId: string | undefined): SessionEvent {
  const said = readLine(line)
  if (said.type === 'error') throw new CoppiceError('TURN_FAILED', said.message)
  if (said.type !== 'result') return said
  if (sessionId === undefined || (said.sessionId ?? sessionId) === sessionId)
    return { type: 'result', output: said.output }
  throw new CoppiceError(
    'SESSION_NOT_HONOURED',
    `The box was asked to continue session ${sessionId}, and answered from ${said.sessionId}, which lacks its context.`,
  )
}

export async function* streamPrompt(
  guest: GuestConnection,
  spec: BoxSpec,
  prompt: string,
  options: PromptOptions,
): AsyncGenerator<SessionEvent, void, undefined> {
  const { sessionId, env, signal } = parse(optionsSchema, options, 'INVALID_OPTION', 'The call of streamPrompt')
  parse(z.string(), prompt, 'INVALID_OPTION', 'The prompt')
  if (!spec.session) {
    throw new InputError('INVALID_OPTION', 'This box has no session program. Name one as "session" in its spec.')
  }

  const heard = new Denque<{ line: string; taken(): void }>()
  const wakeUp = new AsyncEvent()
  const stop = childController(signal)
  let listening = true
  let over = false
  const take = (line: string) =>
    listening &&
    new Promise<void>((taken) => {
      heard.push({ line, taken })
      wakeUp.set()
    })
  const params = { argv: [...spec.session], env: { ...spec.env, ...env }, prompt, sessionId }
  const call = guest('prompt', params, { signal: stop.signal, events: { schema: z.string(), take } })
  const ended = call
    .catch(() => {})
    .then(() => {
      over = true
      wakeUp.set()
    })

  try {
    for (;;) {
      const next = heard.shift()
      next?.taken()
      signal?.throwIfAborted()
      if (!next && over) {
        await call
        throw new CoppiceError('TURN_FAILED', 'The turn ended with no result.')
      }
      if (!next) {
        await wakeUp.wait()
        continue
      }
      // The session must be idle again before its caller hears that the turn is over.
      if (endsTurn(next.line)) await call
      const event = toEvent(next.line, sessionId)
      yield event
      if (event.type === 'result') return
    }
  } finally {
    listening = false
    for (let next = heard.shift(); next; next = heard.shift()) next.taken()
    stop.abort()
    stop.release()
    await ended
  }
}
