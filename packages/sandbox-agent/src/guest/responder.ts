import type { Call, Request, Response } from './protocol.js'
import { Wire } from './wire.js'

type Method = (params: unknown, call: Call<unknown>) => Promise<unknown>

/** Answers calls with the methods of a service, any number at once. */
export class Responder {
  readonly wire = new Wire<Response>((frame) => this.#receive(frame as Request))
  readonly #service: Record<string, Method>
  readonly #running = new Map<number, { cancel: AbortController; acks: (() => void)[] }>()
  #deserted = false

  constructor(service: object) {
    this.#service = service as Record<string, Method>
  }

  /** The caller has gone. Its calls go on, and what they emit or return is dropped. */
  desert(): void {
    this.#deserted = true
    for (const { acks } of this.#running.values()) for (const ack of acks.splice(0)) ack()
  }

  cancelAll(): void {
    for (const { cancel } of this.#running.values()) cancel.abort()
  }

  #receive(request: Request): void {
    if ('method' in request) void this.#answer(request.id, request.method, request.params)
    else if ('ack' in request) this.#running.get(request.id)?.acks.shift()?.()
    else this.#running.get(request.id)?.cancel.abort()
  }

  async #answer(id: number, method: string, params: unknown): Promise<void> {
    const cancel = new AbortController()
    const acks: (() => void)[] = []
    const emit = async (event: unknown) => {
      if (this.#deserted || !this.#running.has(id)) return
      this.wire.send({ id, event })
      await new Promise<void>((resolve) => acks.push(resolve))
    }
    this.#running.set(id, { cancel, acks })
    try {
      const result = await (this.#service[method] as Method)(params, { signal: cancel.signal, emit })
      if (!this.#deserted) this.wire.send({ id, result: result ?? null })
    } catch (error) {
      const { name = 'Error', code = 'BOX_FAILED', message = String(error) } = Object(error)
      if (!this.#deserted) this.wire.send({ id, error: { name, code: String(code), message } })
    } finally {
      this.#running.delete(id)
      for (const ack of acks) ack()
    }
  }
}
