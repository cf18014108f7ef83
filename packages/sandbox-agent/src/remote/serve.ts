import type { Logger } from '@coppice/actor-core'
import { Responder } from '../guest/responder.js'
import type { LocalHost } from '../host/local-host.js'
import { checkpointBucket, hostSubject, type NatsContext, streamSubjects } from './addresses.js'
import { ClientSession } from './client-session.js'
import { NatsStream } from './nats-stream.js'

export const HOST_LABEL = 'sandbox-host'

export interface ServedHost {
  /** For the worker to advertise. */
  labels: Record<string, string>
  /** Resolves when what its clients had made is gone. */
  stop(): Promise<void>
}

/** Lets the other processes of a cluster make boxes on this host. */
export async function serveHost(host: LocalHost, cluster: NatsContext & { log: Logger }): Promise<ServedHost> {
  const { bus, log } = cluster
  const { available } = await host.criuStatus()
  const subject = hostSubject(cluster, host.info.id)
  const bucket = checkpointBucket(cluster)
  const clients = new Map<string, { stream: NatsStream; gone: Promise<unknown> }>()

  function admit(id: string): void {
    const ends = streamSubjects(subject, id)
    const stream = new NatsStream(bus, ends.host, ends.client).on('error', () => {})
    const session = new ClientSession(host, bucket)
    const responder = new Responder(session)
    responder.channel.attach(stream)
    const gone = new Promise((resolve) => stream.once('close', resolve))
      .then(() => {
        responder.abandon()
        responder.cancelAll()
        return session.end()
      })
      .catch((err) => log.error({ err }, "could not delete a client's boxes"))
      .finally(() => clients.delete(id))
    clients.set(id, { stream, gone })
  }

  const unsubscribe = bus.subscribe(subject, undefined, ({ data, respond }) => {
    const id = Buffer.from(data).toString()
    if (!/^[0-9a-f]{12}$/.test(id)) return
    if (!clients.has(id)) admit(id)
    respond?.(Buffer.from(JSON.stringify(host.info)))
  })
  await bus.flush()

  return {
    labels: { sandbox: host.info.backend, criu: String(available), [HOST_LABEL]: host.info.id },
    async stop() {
      unsubscribe()
      for (const { stream } of clients.values()) stream.destroy()
      await Promise.all([...clients.values()].map(({ gone }) => gone))
    },
  }
}
