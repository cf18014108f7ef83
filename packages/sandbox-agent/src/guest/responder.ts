import { JsonLinesChannel } from './json-lines-channel.js'
import type { Call, GuestRequest, GuestResponse } from './protocol.js'

type Method = (params: unknown, call: Call<unknown>) => Promise<unknown>

/** Answers calls with the methods of a service, any number at once. */
export class Responder {
  readonly channel = new JsonLinesChannel<GuestResponse>((frame) => this.#receive(frame as GuestRequest))
  readonly #service: Record<string, Method>
  readonly #running = new Map<number, { cancel: AbortController; acks: (() => void)[] }>()
  #abandoned = false

  constructor(service: object) {
    this.#service = service as Record<string, Method>
  }

  /** The caller has gone. Its calls go on, and what they emit or return is dropped. */
  abandon(): void {
    this.#abandoned = true
    for (const { acks } of this.#running.values()) for (const ack of acks.splice(0)) ack()
  }

  cancelAll(): void {
    for (const { cancel } of this.#running.values()) cancel.abort()
  }

  #receive(request: GuestRequest): void {
    if ('method' in request) void this.#answer(request.id, request.method, request.params)
    else if ('ack' in request) this.#running.get(request.id)?.acks.shift()?.()
    else this.#running.get(request.id)?.cancel.abort()
  }

  async #answer(id: number, method: string, params: unknown): Promise<void> {
    const cancel = new AbortController()
    const acks: (() => void)[] = []
    const emit = async (event: unknown) => {
      if (this.#abandoned || !this.#running.has(id)) return
      this.channel.send({ id, event })
      await new Promise<void>((resolve) => acks.push(resolve))
    }
    this.#running.set(id, { cancel, acks })
    try {
      const result = await (this.#service[method] as Method)(params, { signal: cancel.signal, emit })
      if (!this.#abandoned) this.channel.send({ id, result: result ?? null })
    } catch (error) {
      const { name = 'Error', code = 'BOX_FAILED', message = String(error) } = Object(error)
      if (!this.#abandoned) this.channel.send({ id, error: { name, code: String(code), message } })
    } finally {
      this.#running.delete(id)
      for (const ack of acks) ack()
    }
  }
}
