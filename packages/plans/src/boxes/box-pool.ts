import { type Logger, unlessAborted } from '@coppice/actor-core'
import type { Box } from '@coppice/sandbox-agent'

/** One for an agent, and one for its gates. */
const SPARES = 2
/** Long enough for one leaf to follow another. */
const KEEP_SPARES_MS = 2_000

/** Lends boxes of one spec, each of them once. They are made ahead and cleared away behind, so a leaf seldom waits. */
export class BoxPool {
  readonly #make: () => Promise<Box>
  readonly #log: Logger
  readonly #spares: Promise<Box>[] = []
  readonly #leaving = new Set<Promise<unknown>>()
  #lent = 0
  #expiry: NodeJS.Timeout | undefined

  constructor(make: () => Promise<Box>, log: Logger) {
    this.#make = make
    this.#log = log
  }

  get isIdle(): boolean {
    return this.#lent === 0
  }

  /** The box's processes are being killed when this returns. */
  async lend<T>(signal: AbortSignal, use: (box: Box) => Promise<T>): Promise<T> {
    const making = this.#spares.shift() ?? this.#make()
    while (this.#spares.length < SPARES) {
      const spare = this.#make()
      spare.catch(() => {})
      this.#spares.push(spare)
    }
    this.#lent++
    clearTimeout(this.#expiry)
    try {
      return await use(await unlessAborted(() => making, [signal]))
    } finally {
      if (--this.#lent === 0) this.#expiry = setTimeout(() => this.close(), KEEP_SPARES_MS).unref()
      this.#discard(making)
    }
  }

  async close(): Promise<void> {
    for (const spare of this.#spares.splice(0)) this.#discard(spare)
    await Promise.all(this.#leaving)
  }

  #discard(making: Promise<Box>): void {
    const leaving = making
      .then(
        (box) => box.delete(),
        () => {},
      )
      .catch((err) => this.#log.error({ err }, 'could not delete a box'))
      .finally(() => this.#leaving.delete(leaving))
    this.#leaving.add(leaving)
  }
}
