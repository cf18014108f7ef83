import { encode } from '@msgpack/msgpack'
import { z } from 'zod'
import { CoppiceError, InputError, messageOf } from '../errors.js'
import { parse } from '../schema.js'
import { decodeValue, encodeValue } from '../values/codec.js'

const VERSION = 1

const body = z.instanceof(Uint8Array)
/** `ttlMs` is a duration, so that sender and receiver need not agree on the time. */
const messageSchema = z.object({ v: z.literal(VERSION), body, ttlMs: z.number().positive().optional() })
const replySchema = z.discriminatedUnion('ok', [
  z.object({ v: z.literal(VERSION), ok: z.literal(true), body }),
  z.object({ v: z.literal(VERSION), ok: z.literal(false), code: z.string(), message: z.string() }),
])

function readMsgpack(bytes: Uint8Array): unknown {
  try {
    return decodeValue(bytes)
  } catch (cause) {
    throw new InputError('INVALID_MESSAGE', `The message is not valid msgpack: ${messageOf(cause)}`)
  }
}

/** Reads a versioned msgpack map from the wire, or throws `INVALID_MESSAGE`. */
export function readEnvelope<T>(schema: z.ZodType<T>, bytes: Uint8Array): T {
  return parse(schema, readMsgpack(bytes), 'INVALID_MESSAGE', 'The message')
}

export function encodeMessage(message: unknown, ttlMs?: number): Uint8Array {
  return encode({ v: VERSION, body: encodeValue(message, 'The message'), ttlMs }, { ignoreUndefined: true })
}

export function decodeMessage(bytes: Uint8Array): { message: unknown; ttlMs?: number } {
  const { body, ttlMs } = readEnvelope(messageSchema, bytes)
  return { message: readMsgpack(body), ttlMs }
}

export function encodeReply(value: unknown): Uint8Array {
  return encode({ v: VERSION, ok: true, body: encodeValue(value, 'The reply') })
}

export function encodeFailure(error: unknown): Uint8Array {
  const code = error instanceof CoppiceError ? error.code : 'ACTOR_FAILED'
  return encode({ v: VERSION, ok: false, code, message: messageOf(error).slice(0, 4096) })
}

export function decodeReply(bytes: Uint8Array): unknown {
  const reply = readEnvelope(replySchema, bytes)
  if (!reply.ok) throw new CoppiceError(reply.code, reply.message)
  return readMsgpack(reply.body)
}
