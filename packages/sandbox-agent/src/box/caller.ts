import { CoppiceError, InfraError, InputError } from '@coppice/actor-core'
import { z } from 'zod'
import { JsonLinesChannel } from '../guest/json-lines-channel.js'
import type { Call, GuestRequest } from '../guest/protocol.js'

/** A cancelled call is waited for, so that its work has really ended; but not for ever. */
const CANCEL_WITHIN_MS = 15_000
/** A responder waits for each event to be taken. One that does not could fill this process's memory. */
const MAX_UNTAKEN_EVENTS = 256

/** What runs in a box can take its init's place, so nothing that comes from there is trusted. */
const responseSchema = z.object({
  id: z.int(),
  event: z.unknown().optional(),
  result: z.unknown().optional(),
  error: z.object({ name: z.string(), code: z.string(), message: z.string() }).optional(),
})

function revive({ name, code, message }: { name: string; code: string; message: string }): Error {
  if (name === 'InfraError') return new InfraError(code, message)
  return name === 'InputError' || code.startsWith('INVALID_')
    ? new InputError(code, message)
    : new CoppiceError(code, message)
}

interface PendingCall {
  emit(event: unknown): Promise<void>
  resolve(result: unknown): void
  reject(error: unknown): void
  untaken: number
}

/** The calling end of a `Responder`. */
export class Caller {
  readonly channel = new JsonLinesChannel<GuestRequest>((frame) => this.#receive(responseSchema.parse(frame)))
  readonly #pending = new Map<number, PendingCall>()
  #calls = 0
  #broken: Error | undefined

  async call(method: string, params: unknown, { signal, emit }: Call<never>): Promise<unknown> {
    if (this.#broken) throw this.#broken
    signal.throwIfAborted()
    const id = ++this.#calls
    let patience: NodeJS.Timeout | undefined
    const cancel = () => {
      this.channel.send({ id, cancel: true })
      patience = setTimeout(() => this.#pending.get(id)?.reject(signal.reason), CANCEL_WITHIN_MS)
    }
    signal.addEventListener('abort', cancel)
    try {
      return await new Promise((resolve, reject) => {
        this.#pending.set(id, { emit, resolve, reject, untaken: 0 })
        this.channel.send({ id, method, params })
      })
    } finally {
      this.#pending.delete(id)
      signal.removeEventListener('abort', cancel)
      clearTimeout(patience)
    }
  }

  /** Fails the calls in flight, and all later ones, with the first reason given. */
  break(reason: Error): void {
    this.#broken ??= reason
    for (const { reject } of this.#pending.values()) reject(this.#broken)
  }

  #receive(response: z.infer<typeof responseSchema>): void {
    const { id, event, result, error } = response
    const pending = this.#pending.get(id)
    if (error) pending?.reject(revive(error))
    else if (event === undefined) pending?.resolve(result)
    else if (!pending) this.channel.send({ id, ack: true })
    else if (++pending.untaken > MAX_UNTAKEN_EVENTS) throw new Error('it sent more than it was asked for')
    else void this.#take(id, pending, event)
  }

  async #take(id: number, pending: PendingCall, event: unknown): Promise<void> {
    try {
      await pending.emit(event)
    } catch (error) {
      this.channel.send({ id, cancel: true })
      pending.reject(error)
    }
    pending.untaken--
    this.channel.send({ id, ack: true })
  }
}
