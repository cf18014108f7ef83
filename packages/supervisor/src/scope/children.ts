import Denque from 'denque'
import type { Settled } from '../types/settled.js'

/** Who is waiting for which of an agent's children. */
export class Children {
  readonly #live = new Map<string, (settled: Settled) => void>()
  readonly #unread = new Denque<Settled>()
  readonly #readers = new Denque<(settled: Settled | null) => void>()
  /** Spawns that `next()` will report, and that have neither settled nor been refused. */
  #outstanding = 0

  get anyLive(): boolean {
    return this.#live.size > 0
  }

  /** Resolves when the child settles. */
  watch(id: string): Promise<Settled> {
    return new Promise((resolve) => this.#live.set(id, resolve))
  }

  settle(settled: Settled): void {
    this.#live.get(settled.id)?.(settled)
    this.#live.delete(settled.id)
  }

  /** Counts a spawn for `next()` from the moment that it is made, so that it need not be awaited first. */
  expect(): void {
    this.#outstanding++
  }

  /** Ends one expectation: with a Settled, or with nothing if the spawn was refused. */
  report(settled?: Settled): void {
    this.#outstanding--
    if (settled) {
      const reader = this.#readers.shift()
      if (reader) reader(settled)
      else this.#unread.push(settled)
    } else if (this.#readers.length > this.#outstanding) {
      this.#readers.shift()?.(null)
    }
  }

  async next(): Promise<Settled | null> {
    const ready = this.#unread.shift()
    if (ready) return ready
    if (this.#readers.length >= this.#outstanding) return null
    return new Promise((resolve) => this.#readers.push(resolve))
  }
}
