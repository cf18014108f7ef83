import Denque from 'denque'

/** Hands letters to `handle` one at a time, in order of arrival. `handle` must not throw. */
export class Mailbox<Letter> {
  readonly #waiting = new Denque<Letter>()
  readonly #capacity: number
  readonly #handle: (letter: Letter) => Promise<void>
  #working: Promise<void> | undefined

  constructor(capacity: number, handle: (letter: Letter) => Promise<void>) {
    this.#capacity = capacity
    this.#handle = handle
  }

  /** False, and the letter is not kept, if `capacity` letters are already waiting their turn. */
  offer(letter: Letter): boolean {
    if (this.#waiting.length >= this.#capacity) return false
    this.#waiting.push(letter)
    this.#working ??= this.#work()
    return true
  }

  /** Resolves when every letter accepted so far has been handled. */
  async idle(): Promise<void> {
    await this.#working
  }

  async #work(): Promise<void> {
    while (this.#waiting.length > 0) await this.#handle(this.#waiting.shift() as Letter)
    this.#working = undefined
  }
}
