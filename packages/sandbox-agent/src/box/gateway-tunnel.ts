import { connect } from 'node:net'
import type { Gateway } from '@coppice/model-gateway'
import { z } from 'zod'
import { MAX_CONNECTIONS, Tunnel } from '../guest/tunnel.js'
import type { GuestConnection } from './guest-connection.js'

const eventSchema = z.union([z.int(), z.object({ connection: z.int(), data: z.string().optional() })])

/**
 * Carries a box's connections to the gateway's socket, for as long as the box lives. They travel with its other calls,
 * so a box on another host reaches the same gateway, and that host needs no key. Gives the gateway's URL in the box.
 */
export function leadToGateway(guest: GuestConnection, { socketPath, url }: Gateway): Promise<string> {
  const { hostname: host, port } = new URL(url)
  const tunnel = new Tunnel(async (packet) => void (await guest('packet', packet)))
  let newest = 0

  return new Promise((listening, reject) => {
    const take = async (event: z.infer<typeof eventSchema>) => {
      if (typeof event === 'number') return listening(`http://127.0.0.1:${event}`)
      if (event.connection > newest && tunnel.size < 2 * MAX_CONNECTIONS) {
        newest = event.connection
        tunnel.add(newest, connect(socketPath ? { path: socketPath } : { host, port: Number(port), noDelay: true }))
      }
      await tunnel.deliver(event)
    }
    guest('listen', null, { events: { schema: eventSchema, take } })
      .catch(reject)
      .finally(() => tunnel.close())
  })
}
