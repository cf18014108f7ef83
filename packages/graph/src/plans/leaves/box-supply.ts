import { unlessAborted } from '@coppice/actor-core'
import type { Box, BoxSpec, SandboxHost } from '@coppice/sandbox-agent'

/** Long enough for one leaf to follow another. */
const KEEP_SPARE_MS = 2_000

/** Lends boxes of one spec, each of them once. While one is out the next is made, so a leaf seldom waits for its box. */
export class BoxSupply {
  readonly #make: () => Promise<Box>
  #spare: Promise<Box> | undefined
  #lent = 0
  #expiry: NodeJS.Timeout | undefined

  constructor(host: SandboxHost, spec: BoxSpec) {
    this.#make = () => host.create(spec)
  }

  /** The box is gone when this returns. */
  async lend<T>(signal: AbortSignal, use: (box: Box) => Promise<T>): Promise<T> {
    const making = this.#spare ?? this.#make()
    this.#spare = undefined
    this.#lent++
    clearTimeout(this.#expiry)
    try {
      const box = await unlessAborted(() => making, [signal])
      this.#spare ??= this.#make()
      this.#spare.catch(() => {})
      return await use(box)
    } finally {
      if (--this.#lent === 0) this.#expiry = setTimeout(() => this.close().catch(() => {}), KEEP_SPARE_MS).unref()
      await discard(making)
    }
  }

  async close(): Promise<void> {
    const spare = this.#spare
    this.#spare = undefined
    await discard(spare)
  }
}

async function discard(making: Promise<Box> | undefined): Promise<void> {
  await (await making?.catch(() => undefined))?.delete()
}
