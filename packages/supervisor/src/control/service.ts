// The control protocol: plain msgpack maps on `<namespace>.control.<runId>`. docs/reference/client.md is its specification.
import {
  CoppiceError,
  type Delivery,
  InfraError,
  InputError,
  messageOf,
  parse,
  readEnvelope,
} from '@coppice/actor-core'
import { encode } from '@msgpack/msgpack'
import { z } from 'zod'
import type { Cluster } from '../cluster.js'
import { toJson } from '../journal/json.js'
import { JournalReader } from '../journal/reader.js'
import type { RunView } from '../types/view.js'
import { applyCommand, commandSchemas, UnknownQuestionError } from './commands.js'

const MAX_IN_FLIGHT = 1_024
const OPEN_QUESTIONS_SENT = 20
const MAX_VIEWS_KEPT = 4
const VIEW_KEPT_MS = 30_000

const envelopeSchema = z.looseObject({ v: z.literal(1), id: z.union([z.string().min(1).max(128), z.number()]) })
const view = z.strictObject({
  type: z.literal('view'),
  offset: z.int().min(0).nullish(),
  seq: z.int().min(1).nullish(),
})
const requestSchema = z.discriminatedUnion('type', [view, ...commandSchemas])

/** Common msgpack decoders refuse a whole message for one `__proto__` key. */
const safeKey = (key: string) => (key === '__proto__' ? '\\__proto__' : key)
const toWire = (reply: object) => encode(toJson(reply, safeKey), { maxDepth: 256 })

/** Views that are being read page by page, so that each is built once. */
const paged = new Map<string, RunView>()

/** As many nodes from `offset` on as fit in one NATS message. */
async function viewPage(cluster: Cluster, run: string, request: z.infer<typeof view>): Promise<Uint8Array> {
  const record = cluster.record(run)
  const { events, nonce } = await record.state()
  const upTo = Math.min(request.seq ?? events, events)
  const key = `${record.key} ${nonce} ${upTo}`
  const whole = paged.get(key) ?? (await new JournalReader(record).view({ upTo, previews: true }))
  const offset = request.offset ?? 0
  for (let count = 2_048; ; count = Math.floor(count / 2)) {
    const nodes = whole.nodes.slice(offset, offset + count)
    const shown = new Set(nodes.map(({ id }) => id))
    const questions = whole.questions.filter(({ node }) => shown.has(node))
    const next = offset + count < whole.nodes.length ? { next: offset + count } : {}
    const reply = toWire({ ok: true, view: { ...whole, questions, nodes }, ...next })
    if (reply.length > cluster.bus.maxMessageBytes && count > 1) continue
    if (next.next && !paged.has(key)) {
      if (paged.size >= MAX_VIEWS_KEPT) paged.clear()
      paged.set(key, whole)
      setTimeout(() => paged.delete(key), VIEW_KEPT_MS).unref()
    }
    return reply
  }
}

async function answer(cluster: Cluster, { subject, data }: Delivery): Promise<Uint8Array> {
  const [, door, ...rest] = subject.split('.')
  const run = rest.join('.')
  const { v: _, id, ...body } = readEnvelope(envelopeSchema, data)
  const request = parse(requestSchema, body, 'INVALID_MESSAGE', 'The message')
  if (request.type === 'view') return viewPage(cluster, run, request)
  if (door === 'view')
    throw new InputError(
      'ACCESS_DENIED',
      `This subject takes only "view". Send "${request.type}" to ${cluster.namespace}.control.${run}.`,
    )
  await applyCommand(cluster, run, String(id), request)
  return toWire({ ok: true })
}

function refusal(error: unknown): Uint8Array {
  const code = error instanceof CoppiceError ? error.code : 'INTERNAL'
  const open = error instanceof UnknownQuestionError && { open: error.open.slice(0, OPEN_QUESTIONS_SENT) }
  return toWire({ ok: false, code, message: messageOf(error).slice(0, 16_384), ...open })
}

/** Answers control messages for every run: they change only the record, so any supervisor will do. */
export function serveControl(cluster: Cluster): () => void {
  let inFlight = 0
  async function serve(delivery: Delivery): Promise<void> {
    try {
      if (++inFlight > MAX_IN_FLIGHT)
        throw new InfraError('MAILBOX_FULL', 'The supervisor is busy. Send it again, with the same id.')
      const reply = await answer(cluster, delivery)
      delivery.respond?.(reply)
    } catch (error) {
      if (delivery.respond) delivery.respond(refusal(error))
      else cluster.log.warn({ subject: delivery.subject }, `dropped a control message: ${messageOf(error)}`)
    } finally {
      inFlight--
    }
  }
  // `view` has a subject of its own as well, so that NATS can let a user watch and not steer.
  const stops = ['control', 'view'].map((door) =>
    cluster.bus.subscribe(`${cluster.namespace}.${door}.>`, 'supervisors', serve),
  )
  return () => {
    for (const stop of stops) stop()
  }
}
