import { lookup } from 'node:dns/promises'
import { once } from 'node:events'
import { connect, isIP, type LookupFunction, type Socket } from 'node:net'
import { networkInterfaces } from 'node:os'
import { CoppiceError } from '@coppice/actor-core'
import type { Target } from '../guest/protocol.js'
import { type AllowedHost, canonicalHost, isListed, withPort } from './allow-list.js'

const CONNECT_WITHIN_MS = 30_000

async function addressesOf(host: string): Promise<string[]> {
  if (isIP(host)) return [host]
  if (host === 'localhost') return ['127.0.0.1', '::1']
  return (await lookup(host, { all: true })).map(({ address }) => address)
}

/** The addresses of a host that the list lets a box reach. Throws NOT_ALLOWED if there are none. */
async function allowedAddresses(list: readonly AllowedHost[], host: string, port: number): Promise<string[]> {
  const { NOT_LISTED, refusalOf } = await import('./address-rule.js')
  const refuse = (why: string) =>
    new CoppiceError('NOT_ALLOWED', `Refused a connection to ${withPort(host, port)}: ${why}.`)
  // A name that is not listed is never looked up, since the question alone would carry the box's words out.
  if (host !== 'localhost' && !isListed(list, host, port)) throw refuse(NOT_LISTED)
  const own = Object.values(networkInterfaces()).flatMap((each = []) => each.map(({ address }) => address))
  const addresses = await addressesOf(host)
  const refusals = addresses.map((address) => refusalOf(list, { host, port, address }, own))
  if (refusals.every(Boolean)) throw refuse(refusals[0] ?? NOT_LISTED)
  return addresses.filter((_, index) => !refusals[index])
}

/** Connects on behalf of a box; with no list, to anything. A name is looked up once, so what was checked is what is used. */
export async function dial(list: readonly AllowedHost[] | undefined, target: Target): Promise<Socket> {
  const { port } = target
  const host = canonicalHost(target.host)
  if (host === undefined)
    throw new CoppiceError('NOT_ALLOWED', 'Refused a connection to something that is not a host name.')
  const addresses = await (list ? allowedAddresses(list, host, port) : addressesOf(host))
  const found = addresses.map((address) => ({ address, family: isIP(address) }))
  const lookup: LookupFunction = (_name, _options, done) => process.nextTick(done, null, found)
  const socket = connect({
    host,
    port,
    lookup,
    autoSelectFamily: true,
    noDelay: true,
    allowHalfOpen: true,
    timeout: CONNECT_WITHIN_MS,
  })
  socket.once('timeout', () => socket.destroy(new Error(`there was no answer within ${CONNECT_WITHIN_MS} ms`)))
  await once(socket, 'connect')
  return socket.setTimeout(0)
}
