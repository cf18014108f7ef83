import { Bus } from '../connections/nats.js'
import { InputError } from '../errors.js'
import { createLogger, type Logger } from '../log.js'
import { MAX_TIMER_MS } from '../timers.js'
import { type ActorRef, type ActorSpec, startActor } from './actor.js'
import { type Address, checkNamespace, DEFAULT_NAMESPACE, subjectOf } from './address.js'
import { decodeReply, encodeMessage } from './envelope.js'

/**
 * Addressable actors on NATS. Delivery is at most once, and in order between one sender and one actor.
 *
 * @example
 * const system = await openActorSystem({ natsUrl })
 * system.spawn({ address: 'double', message: z.number(), receive: (n) => n * 2 })
 * await system.request('double', 21) // 42
 */
export interface ActorSystem {
  spawn<Message>(spec: ActorSpec<Message>): ActorRef
  /** Sends a message, and does not wait. */
  tell(address: Address, message: unknown): void
  /** Sends a message, and waits for the reply: 5 s unless told otherwise. Past that, a queued request is skipped. */
  request(address: Address, message: unknown, options?: { timeoutMs?: number }): Promise<unknown>
  /** Resolves once NATS has seen every `spawn` and `tell` so far, so that other processes can rely on them. */
  flush(): Promise<void>
  /** Stops every actor, and closes the connection. */
  close(): Promise<void>
}

/** What `openActorSystem` takes. */
export interface ActorSystemOptions {
  natsUrl: string
  namespace?: string
  log?: Logger
}

/** Connects to NATS, for spawning actors and sending them messages. */
export async function openActorSystem(options: ActorSystemOptions): Promise<ActorSystem> {
  const namespace = checkNamespace(options.namespace ?? DEFAULT_NAMESPACE)
  const log = options.log ?? createLogger()
  return actorSystemOn(await Bus.connect(options.natsUrl, namespace, log), namespace, log)
}

export function actorSystemOn(bus: Bus, namespace: string, log: Logger): ActorSystem {
  const actors = new Set<ActorRef>()
  return {
    spawn(spec) {
      if (spec.mailboxSize !== undefined && !(spec.mailboxSize >= 1)) {
        throw new InputError('INVALID_OPTION', `mailboxSize is ${spec.mailboxSize}; it must be 1 or more.`)
      }
      const actor = startActor(bus, subjectOf(namespace, spec.address), spec, log)
      actors.add(actor)
      return { stop: () => actor.stop().finally(() => actors.delete(actor)) }
    },
    tell: (address, message) => bus.publish(subjectOf(namespace, address), encodeMessage(message)),
    async request(address, message, { timeoutMs = 5_000 } = {}) {
      if (!(timeoutMs >= 1 && timeoutMs <= MAX_TIMER_MS)) {
        throw new InputError('INVALID_OPTION', `timeoutMs is ${timeoutMs}; it must be from 1 to ${MAX_TIMER_MS}.`)
      }
      return decodeReply(await bus.request(subjectOf(namespace, address), encodeMessage(message, timeoutMs), timeoutMs))
    },
    flush: async () => void (await bus.flush()),
    async close() {
      await Promise.all([...actors].map((actor) => actor.stop()))
      await bus.close()
    },
  }
}
