import type { Redis } from '@coppice/actor-core'

/**
 * Tells watchers when a store has changed. The script that changes it also publishes, so a notice can be lost only with
 * the connection; and when that comes back, every watcher is told to look. So nobody polls.
 */
export class Changes {
  readonly #redis: Redis
  readonly #listeners = new Map<string, Set<() => void>>()
  #subscriber: Redis | undefined

  constructor(redis: Redis) {
    this.#redis = redis
  }

  /** Resolves once no later change can be missed. */
  async listen(key: string, listener: () => void): Promise<void> {
    this.#listeners.set(key, (this.#listeners.get(key) ?? new Set()).add(listener))
    this.#subscriber ??= this.#connect()
    await this.#subscriber.subscribe(key)
  }

  forget(key: string, listener: () => void): void {
    const listeners = this.#listeners.get(key)
    if (!listeners?.delete(listener) || listeners.size > 0) return
    this.#listeners.delete(key)
    this.#subscriber?.unsubscribe(key).catch(() => {})
  }

  close(): void {
    this.#subscriber?.disconnect()
  }

  #connect(): Redis {
    const subscriber = this.#redis.duplicate({ autoResubscribe: false }).on('error', () => {})
    const tell = (key: string) => {
      for (const listener of this.#listeners.get(key) ?? []) listener()
    }
    subscriber.on('message', tell).on('ready', () => {
      for (const key of this.#listeners.keys())
        subscriber.subscribe(key).then(
          () => tell(key),
          () => {},
        )
    })
    return subscriber
  }
}
