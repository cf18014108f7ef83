import { duplicateConnection, type Redis } from '@coppice/actor-core'

const CLUSTER_POLL_MS = 1_000

/**
 * Tells watchers when a store has changed. The script that changes it also publishes, so a notice can be lost only with
 * the connection; and when that comes back, every watcher is told to look. So nobody polls.
 */
export class Changes {
  readonly #redis: Redis
  readonly #listeners = new Map<string, Set<() => void>>()
  #subscriber: Promise<Redis> | undefined
  #poll: NodeJS.Timeout | undefined

  constructor(redis: Redis) {
    this.#redis = redis
  }

  /** Resolves once no later change can be missed. */
  async listen(key: string, listener: () => void): Promise<void> {
    this.#listeners.set(key, (this.#listeners.get(key) ?? new Set()).add(listener))
    this.#subscriber ??= this.#connect()
    await (await this.#subscriber).subscribe(key)
  }

  forget(key: string, listener: () => void): void {
    const listeners = this.#listeners.get(key)
    if (!listeners?.delete(listener) || listeners.size > 0) return
    this.#listeners.delete(key)
    this.#subscriber?.then((subscriber) => subscriber.unsubscribe(key)).catch(() => {})
  }

  close(): void {
    clearInterval(this.#poll)
    this.#subscriber?.then((subscriber) => subscriber.disconnect()).catch(() => {})
  }

  async #connect(): Promise<Redis> {
    const tell = (key: string) => {
      for (const listener of this.#listeners.get(key) ?? []) listener()
    }
    const subscriber = (await duplicateConnection(this.#redis)).on('error', () => {}).on('message', tell)
    // A cluster's client moves its subscriptions to another node without a word.
    if (subscriber.isCluster)
      this.#poll = setInterval(() => [...this.#listeners.keys()].map(tell), CLUSTER_POLL_MS).unref()
    return subscriber.on('ready', () => {
      for (const key of this.#listeners.keys())
        subscriber.subscribe(key).then(
          () => tell(key),
          () => {},
        )
    })
  }
}
