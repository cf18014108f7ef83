// With objects.ts, the one module that knows the NATS client.
import type { NatsConnection } from 'nats'
import { hasCode, InfraError, InputError, messageOf } from '../errors.js'
import type { Logger } from '../log.js'
import { endsWithin } from '../timers.js'
import { nats as natsClient } from './clients.js'
import { Bucket } from './objects.js'
import { connectionError, fileOption, parseServerUrl, type ServerUrl, TLS_OPTIONS, tlsOptions } from './url.js'

export interface Delivery {
  subject: string
  data: Uint8Array
  /** Absent when the sender expects no reply. */
  respond?: (data: Uint8Array) => void
}

const URL_RULES = { service: 'NATS', schemes: ['nats', 'tls'], options: [...TLS_OPTIONS, 'creds'] }

function credentialsOf({ user, password }: ServerUrl) {
  if (password) return { user, pass: password }
  return user ? { token: user } : {}
}

/** A NATS connection that reconnects for ever. Delivery is at most once. */
export class Bus {
  readonly #nats: NatsConnection
  readonly #log: Logger
  readonly #reconnectListeners = new Set<() => void>()

  /** Connects, or fails with `UNREACHABLE` or `ACCESS_DENIED`. */
  static async connect(text: string, namespace: string, log: Logger): Promise<Bus> {
    const url = parseServerUrl(text, URL_RULES)
    const [creds, tls] = [fileOption(url, 'creds'), tlsOptions(url, url.scheme === 'tls')]
    const { connect, credsAuthenticator } = await natsClient()
    try {
      const nats = await connect({
        servers: url.shown.split(', '),
        ...credentialsOf(url),
        ...(creds && { authenticator: credsAuthenticator(creds) }),
        ...(tls && { tls }),
        // So that one permission on the namespace covers its replies too.
        inboxPrefix: `${namespace}.inbox`,
        timeout: 5_000,
        maxReconnectAttempts: -1,
        reconnectTimeWait: 150,
        ignoreAuthErrorAbort: true,
        pingInterval: 10_000,
        noAsyncTraces: true,
      })
      return new Bus(nats, url, log)
    } catch (error) {
      throw connectionError(url, messageOf(error).toLowerCase().replaceAll('_', ' '))
    }
  }

  private constructor(nats: NatsConnection, url: ServerUrl, log: Logger) {
    this.#nats = nats
    this.#log = log
    void this.#watch(url)
  }

  get serverVersion(): string {
    return this.#nats.info?.version ?? 'unknown'
  }

  get maxMessageBytes(): number {
    return this.#nats.info?.max_payload ?? 1024 * 1024
  }

  /** Messages published while the connection was down are lost: this is the time to look for what was missed. */
  onReconnect(listener: () => void): void {
    this.#reconnectListeners.add(listener)
  }

  publish(subject: string, data: Uint8Array): void {
    if (!this.#nats.isClosed()) this.#nats.publish(subject, this.#checkSize(data))
  }

  async request(subject: string, data: Uint8Array, timeoutMs: number): Promise<Uint8Array> {
    this.#checkSize(data)
    try {
      return (await this.#nats.request(subject, data, { timeout: timeoutMs })).data
    } catch (cause) {
      if (hasCode(cause, '503')) {
        throw new InfraError('NO_RESPONDERS', `No actor listens at ${subject}. Start it, or check the address.`)
      }
      if (hasCode(cause, 'TIMEOUT')) {
        throw new InfraError('TIMEOUT', `${subject} did not reply within ${timeoutMs} ms. It may still have acted.`)
      }
      throw new InfraError('UNREACHABLE', `The request to ${subject} failed: ${messageOf(cause)}`, { cause })
    }
  }

  /** Members of one `group` share the subject: each message goes to one of them. Returns the way to unsubscribe. */
  subscribe(subject: string, group: string | undefined, deliver: (delivery: Delivery) => void): () => void {
    const subscription = this.#nats.subscribe(subject, {
      queue: group,
      callback: (error, { subject: actual, data, reply }) => {
        if (error) return this.#log.warn({ subject }, `NATS refused a subscription: ${error.message}`)
        deliver({ subject: actual, data, respond: reply ? (bytes) => this.publish(reply, bytes) : undefined })
      },
    })
    return () => subscription.unsubscribe()
  }

  bucket(name: string, ttlMs: number): Bucket {
    return new Bucket(this.#nats, name, ttlMs)
  }

  /** True once the server has seen everything sent so far; false after `timeoutMs`, if it is away. */
  async flush(timeoutMs = 1_000): Promise<boolean> {
    let seen = false
    await endsWithin(
      this.#nats.flush().then(() => (seen = true)),
      timeoutMs,
    )
    return seen
  }

  async close(): Promise<void> {
    await this.flush(250)
    await this.#nats.close()
  }

  #checkSize(data: Uint8Array): Uint8Array {
    if (data.length <= this.maxMessageBytes) return data
    throw new InputError(
      'VALUE_TOO_LARGE',
      `A message of ${data.length} bytes is over NATS's limit of ${this.maxMessageBytes}. Store it as a blob, and send its id.`,
    )
  }

  async #watch(url: ServerUrl): Promise<void> {
    let refusals = 0
    for await (const { type, permissionContext: denied } of this.#nats.status()) {
      if (denied && refusals++ < 10)
        this.#log.warn(`NATS does not let this user ${denied.operation} on ${denied.subject}`)
      if (type === 'disconnect') this.#log.warn(`lost NATS at ${url.shown}; reconnecting`)
      if (type !== 'reconnect') continue
      this.#log.warn('NATS is back')
      for (const listener of this.#reconnectListeners) listener()
    }
  }
}
