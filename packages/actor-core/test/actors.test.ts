import { randomUUID } from 'node:crypto'
import { createServer } from 'node:net'
import { openActorSystem } from '@coppice/actor-core'
import { startThrowawayServers } from '@coppice/coppice/local/servers'
import { encode } from '@msgpack/msgpack'
import { connect } from 'nats'
import { expect, inject, onTestFinished, test } from 'vitest'
import { z } from 'zod'
import { recordingLogger } from '#support/in-process'
import { gate } from '#support/waiting'

async function open(natsUrl = inject('urls').natsUrl) {
  const { lines, log } = recordingLogger()
  const namespace = randomUUID()
  const system = await openActorSystem({ natsUrl, namespace, log })
  onTestFinished(() => system.close())
  return { system, namespace, lines }
}

test('an actor handles one message at a time, in order', async () => {
  const { system } = await open()
  const trace = []
  async function receive(n) {
    trace.push(n)
    await new Promise(setImmediate)
    trace.push(n)
  }
  system.spawn({ address: 'a', message: z.number(), receive })
  for (let n = 0; n < 99; n++) system.tell('a', n)
  await system.request('a', 99)
  expect(trace).toEqual(Array.from({ length: 200 }, (_, index) => index >> 1))
})

test('a request gets what the actor returns or throws', async () => {
  const { system } = await open()
  system.spawn({
    address: 'half',
    message: z.int(),
    receive: (n) => (n % 2 ? Promise.reject(new Error('odd')) : new Set([n / 2])),
  })
  expect(await system.request('half', 4)).toEqual(new Set([2]))
  await expect(system.request('half', 3)).rejects.toMatchObject({ code: 'ACTOR_FAILED', message: 'odd' })
  await expect(system.request('half', 'x')).rejects.toMatchObject({ code: 'INVALID_MESSAGE' })
  await expect(system.request('nobody', 1)).rejects.toMatchObject({ code: 'NO_RESPONDERS' })
  await expect(system.request('half', 'x'.repeat(2 ** 21))).rejects.toMatchObject({ code: 'VALUE_TOO_LARGE' })
})

test('a full mailbox refuses, and a request that is past its deadline is skipped', async () => {
  const { system } = await open()
  const busy = gate()
  const handled = []
  system.spawn({
    address: 'a',
    mailboxSize: 2,
    message: z.string(),
    receive: (name) => handled.push(name) && busy.opened,
  })
  system.tell('a', 'first')
  const late = system.request('a', 'late', { timeoutMs: 1 }).catch((error) => error.code)
  const patient = system.request('a', 'patient')
  await expect(system.request('a', 'one too many')).rejects.toMatchObject({ code: 'MAILBOX_FULL' })
  expect(await late).toBe('TIMEOUT')
  // A second deadline, begun after the first request had arrived, shows that its own has passed there too.
  system.spawn({ address: 'b', message: z.null(), receive: () => busy.opened })
  await expect(system.request('b', null, { timeoutMs: 5 })).rejects.toMatchObject({ code: 'TIMEOUT' })
  busy.open()
  await patient
  expect(handled).toEqual(['first', 'patient'])
})

test('a malformed message is logged and dropped, and the actor goes on', async () => {
  const { system, namespace, lines } = await open()
  system.spawn({ address: 'a', message: z.number(), receive: (n) => n })
  await system.flush()
  const url = new URL(inject('urls').natsUrl)
  const raw = await connect({ servers: url.host, token: url.username })
  const junk = [
    new Uint8Array(),
    Buffer.from([0xc1]),
    Buffer.from('{"v":1}'),
    encode({ v: 2, body: encode(1) }),
    encode({ v: 1, body: Buffer.from([0xdd, 0xff]) }),
  ]
  for (const bytes of junk) raw.publish(`${namespace}.a`, bytes)
  await raw.drain()
  expect(await system.request('a', 7)).toBe(7)
  expect(lines.filter(({ msg }) => msg.startsWith('dropped a message'))).toHaveLength(junk.length)
})

test('any text is one part of an address, and never a wildcard', async () => {
  const { system } = await open()
  const names = ['*', '>', 'a.b', 'a b', '', '%', 'é', 'x\r\nPUB y 0']
  const heard = []
  for (const name of names)
    system.spawn({ address: ['user', name], message: z.string(), receive: (to) => heard.push([name, to]) })
  for (const name of names) await system.request(['user', name], name)
  expect(heard).toEqual(names.map((name) => [name, name]))
})

test('a group shares the messages of its address', async () => {
  const { system } = await open()
  const heard = []
  for (const member of ['a', 'b'])
    system.spawn({ address: 'job', group: 'g', message: z.int(), receive: (n) => heard.push([n, member]) })
  for (let n = 0; n < 64; n++) await system.request('job', n)
  expect(heard).toHaveLength(64)
  expect(new Set(heard.map(([, member]) => member)).size).toBe(2)
})

test('an actor is back after its server has been away for more tries than the client allows by default', async () => {
  const servers = await startThrowawayServers()
  onTestFinished(() => servers.stop())
  const { system, lines } = await open(servers.urls.natsUrl)
  system.spawn({ address: 'a', message: z.int(), receive: (n) => n })
  await servers.nats.stop()

  const refused = gate()
  let tries = 0
  const impostor = createServer((socket) => socket.destroy() && ++tries > 11 && refused.open()).listen(
    servers.endpoints.nats.port,
    '127.0.0.1',
  )
  await refused.opened
  await new Promise((resolve) => impostor.close(resolve))

  await servers.nats.start()
  await expect.poll(() => lines.at(-1).msg, { timeout: 20_000 }).toBe('NATS is back')
  expect(await system.request('a', 1)).toBe(1)
})

test('a wrong password is refused without being printed', async () => {
  const { host } = new URL(inject('urls').natsUrl)
  const error = await openActorSystem({ natsUrl: `nats://made-up-secret@${host}` }).catch((thrown) => thrown)
  expect(error).toMatchObject({ code: 'ACCESS_DENIED', message: expect.stringContaining('refused the credentials') })
  expect(error.stack).not.toContain('made-up-secret')
})
