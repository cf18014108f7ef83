import type { Bus, Delivery } from '../connections/nats.js'
import { InfraError, messageOf } from '../errors.js'
import type { Logger } from '../log.js'
import { type Schema, validate } from '../schema.js'
import { type Address, toToken } from './address.js'
import { decodeMessage, encodeFailure, encodeReply } from './envelope.js'
import { Mailbox } from './mailbox.js'

/** An actor's address, the messages that it takes, and what it does with each. */
export interface ActorSpec<Message> {
  address: Address
  /** A message that does not fit is logged and dropped; if it was a request, its sender is told why. */
  message: Schema<unknown, Message>
  /** Handles one message at a time, in order. What it returns, or throws, is the reply to a request. */
  receive(message: Message): unknown
  /** Actors of one group share the address: each message goes to one of them. Without a group, all get it. */
  group?: string
  /** How many messages may wait their turn. Past that they are refused as `MAILBOX_FULL`. Default 1,024. */
  mailboxSize?: number
}

/** An actor that has been spawned. */
export interface ActorRef {
  /** Stops listening, and resolves once the messages already accepted have been handled. */
  stop(): Promise<void>
}

type QueuedMessage = Delivery & { arrivedAt: number }

export function startActor<Message>(bus: Bus, subject: string, spec: ActorSpec<Message>, log: Logger): ActorRef {
  function drop({ respond }: Delivery, error: unknown): void {
    log.warn({ subject }, `dropped a message: ${messageOf(error)}`)
    respond?.(encodeFailure(error))
  }

  async function handle(queued: QueuedMessage): Promise<void> {
    let message: Message
    try {
      const envelope = decodeMessage(queued.data)
      // Its sender has stopped waiting, and has been told that it timed out.
      if (performance.now() - queued.arrivedAt > (envelope.ttlMs ?? Number.POSITIVE_INFINITY)) return
      message = await validate(spec.message, envelope.message, 'INVALID_MESSAGE', 'The message')
    } catch (error) {
      return drop(queued, error)
    }
    try {
      const reply = await spec.receive(message)
      queued.respond?.(encodeReply(reply))
    } catch (error) {
      if (queued.respond) queued.respond(encodeFailure(error))
      else log.error({ subject, err: error }, 'an actor failed to handle a message')
    }
  }

  const mailbox = new Mailbox(spec.mailboxSize ?? 1024, handle)
  const unsubscribe = bus.subscribe(subject, spec.group && toToken(spec.group), (delivery) => {
    if (mailbox.offer({ ...delivery, arrivedAt: performance.now() })) return
    drop(delivery, new InfraError('MAILBOX_FULL', `The mailbox of ${subject} is full. Send less, or add actors.`))
  })

  return {
    async stop() {
      unsubscribe()
      await mailbox.idle()
    },
  }
}
