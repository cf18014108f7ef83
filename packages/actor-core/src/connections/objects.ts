import type { NatsConnection, ObjectStore } from 'nats'
import { hasCode, InfraError, messageOf } from '../errors.js'

const TIMEOUT_MS = 30_000

/** A bucket in NATS's object store. An object is held whole in memory, so send anything large in pieces. */
export class Bucket {
  readonly #open: () => Promise<ObjectStore>
  #store: Promise<ObjectStore> | undefined

  /** What nobody deletes is dropped after `ttlMs`. */
  constructor(nats: NatsConnection, name: string, ttlMs: number) {
    this.#open = () => nats.jetstream({ timeout: TIMEOUT_MS }).views.os(name, { ttl: ttlMs * 1e6 })
  }

  async put(name: string, bytes: Uint8Array): Promise<void> {
    await this.#use((store) => store.putBlob({ name }, bytes))
  }

  async get(name: string): Promise<Uint8Array | undefined> {
    return (await this.#use((store) => store.getBlob(name))) ?? undefined
  }

  /** Whether there was such an object. */
  delete(name: string): Promise<boolean> {
    return this.#use(async (store) => {
      const info = await store.info(name)
      return info !== null && !info.deleted && (await store.delete(name)).success
    })
  }

  async #use<T>(work: (store: ObjectStore) => Promise<T>): Promise<T> {
    try {
      this.#store ??= this.#open()
      return await work(await this.#store)
    } catch (cause) {
      this.#store = undefined
      const why = hasCode(cause, '503') ? 'JetStream is off. Start nats-server with --jetstream.' : messageOf(cause)
      throw new InfraError('OBJECT_STORE_FAILED', `NATS's object store cannot be used: ${why}`, { cause })
    }
  }
}
