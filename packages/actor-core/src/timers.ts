/** Node fires a longer timer at once. */
export const MAX_TIMER_MS = 2 ** 31 - 1

/** Whether `work` ended, well or badly, within `ms`. */
export function endsWithin(work: Promise<unknown>, ms: number): Promise<boolean> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, Math.min(ms, MAX_TIMER_MS), false)
    const ended = () => {
      clearTimeout(timer)
      resolve(true)
    }
    work.then(ended, ended)
  })
}

/** What `work` gives, or the reason of the first of `signals` to abort. The work itself is not stopped. */
export function unlessAborted<T>(work: () => Promise<T>, signals: AbortSignal[]): Promise<T> {
  return new Promise((resolve, reject) => {
    for (const signal of signals) signal.throwIfAborted()
    const stopListening = () => {
      for (const signal of signals) signal.removeEventListener('abort', onAbort)
    }
    const onAbort = (event: Event) => {
      stopListening()
      reject((event.target as AbortSignal).reason)
    }
    for (const signal of signals) signal.addEventListener('abort', onAbort)
    work().then(resolve, reject).finally(stopListening)
  })
}

/** Lets a loop wait until there may be something to do. A `set` while nobody waits is kept for the next wait. */
export class AsyncEvent {
  #isSet = false
  #wake: (() => void) | undefined

  set(): void {
    this.#isSet = true
    this.#wake?.()
  }

  /** Resolves once it is set, or after `ms`. One waiter at a time. */
  async wait(ms?: number): Promise<void> {
    if (!this.#isSet) {
      const woken = new Promise<void>((resolve) => (this.#wake = resolve))
      await (ms === undefined ? woken : endsWithin(woken, ms))
    }
    this.#isSet = false
  }
}
