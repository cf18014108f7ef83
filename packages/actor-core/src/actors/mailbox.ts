import Denque from 'denque'

/** Hands messages to `handle` one at a time, in order of arrival. `handle` must not throw. */
export class Mailbox<QueuedMessage> {
  readonly #waiting = new Denque<QueuedMessage>()
  readonly #capacity: number
  readonly #handle: (queued: QueuedMessage) => Promise<void>
  #working: Promise<void> | undefined

  constructor(capacity: number, handle: (queued: QueuedMessage) => Promise<void>) {
    this.#capacity = capacity
    this.#handle = handle
  }

  /** False, and the message is not kept, if `capacity` messages are already waiting their turn. */
  offer(queued: QueuedMessage): boolean {
    if (this.#waiting.length >= this.#capacity) return false
    this.#waiting.push(queued)
    this.#working ??= this.#work()
    return true
  }

  /** Resolves when every message accepted so far has been handled. */
  async idle(): Promise<void> {
    await this.#working
  }

  async #work(): Promise<void> {
    while (this.#waiting.length > 0) await this.#handle(this.#waiting.shift() as QueuedMessage)
    this.#working = undefined
  }
}
