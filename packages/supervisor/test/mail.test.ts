import { Bus } from '@coppice/actor-core'
import { MailReader, signatureOf } from '@coppice/supervisor/record/mail'
import { addresses } from '@coppice/supervisor/record/messages'
import { pack } from '@coppice/supervisor/record/payload'
import { encode } from '@msgpack/msgpack'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { snapshot } from '#support/checkers'
import { openTestbed } from '#support/in-process'
import { seed, seededRandom } from '#support/seed'
import { eventOf } from '#support/waiting'
import { agent, leaf, listen } from './actors'
import { startRaw } from './raw-record'

function copyOf(key, heading, item) {
  const parts = { heading: encode(heading), bundle: encode(item) }
  return { ...parts, signature: new Uint8Array(signatureOf(key, parts.heading, parts.bundle)) }
}

function spyOn(...args) {
  const spy = vi.spyOn(...args)
  onTestFinished(() => spy.mockRestore())
  return spy
}

describe('a reader that was told of event 10 at time 0, and has read its mail up to 8,', () => {
  function open() {
    const reader = new MailReader(1_000)
    reader.takeReply(encode({ events: 10, at: 1 }), [encode({ seq: 8 })], 0)
    const copy = (after, events, key = reader.key) => copyOf(key, { after, events, at: 2 }, { seq: events })
    return { reader, copy }
  }

  test('takes each copy that follows on, once, and has its next commit check them all', () => {
    const { reader, copy } = open()
    expect(reader.takeCopy(copy(8, 12), 1, false).items).toEqual([{ seq: 12 }])
    expect(reader.takeCopy(copy(8, 12), 1, false)).toBe('old')
    expect(reader.takeCopy(copy(12, 15), 1, false).items).toEqual([{ seq: 15 }])
    expect([reader.read, reader.known.flat()]).toEqual([15, [10, 1, 12, 2, 15, 2]])
  })

  test.each([
    ['after a gap', (copy) => [copy(11, 12), 1, false]],
    ['while a commit is in flight', (copy) => [copy(8, 12), 1, true]],
    ['after it may have been frozen', (copy) => [copy(8, 12), 1_001, false]],
    ['with another key', (copy) => [copy(8, 12, 'other'), 1, false]],
    ['with no signature', (copy) => [{ ...copy(8, 12), signature: new Uint8Array() }, 1, false]],
    ['with another heading', (copy) => [{ ...copy(8, 12), heading: copy(8, 13).heading }, 1, false]],
    ['with another bundle', (copy) => [{ ...copy(8, 12), bundle: copy(8, 13).bundle }, 1, false]],
  ])('asks the record about a copy %s', (_, argumentsOf) => {
    const { reader, copy } = open()
    expect(reader.takeCopy(...argumentsOf(copy))).toBe('unsure')
    expect([reader.read, reader.known]).toEqual([8, [[10, 1]]])
  })
})

test('a commit is refused if any event that its writer relies on has been lost', async () => {
  const { cluster } = await openTestbed()
  const { id, send } = await startRaw(cluster, {})
  const { events, at } = (await snapshot(cluster, id)).run
  await send(2, [], [1, at, events, at])
  await expect(send(3, [], [1, at - 1, events, at])).rejects.toThrow(/REWOUND/)
  await expect(send(4, [], [1, at, events + 1, at])).rejects.toThrow(/REWOUND/)
})

/** An agent on one worker adds up what leaves on another return, in turns of one to three. */
async function addUp(turns) {
  const { client, startWorker } = await openTestbed()
  const ran = []
  const noted = leaf('noted', (n) => ran.push(n) && n)
  const root = agent('root', async (_, scope) => {
    const outs = []
    for (let turn = 0; turn < turns; turn++) {
      const tasks = Array.from({ length: 1 + (turn % 3) }, (_, n) => outs.length + n)
      outs.push(...(await Promise.all(tasks.map((n) => scope.call(noted, n)))))
    }
    return outs
  })
  await Promise.all([startWorker([root]), startWorker([noted], { roles: ['executor'] })])
  const { out } = await (await client.start(root, null)).result()
  const all = [...Array(2 * turns).keys()]
  expect([out, ran.sort((a, b) => a - b)]).toEqual([all, all])
}

test('tasks and results come in messages', async () => {
  const takeCopy = spyOn(MailReader.prototype, 'takeCopy')
  await addUp(30)
  const items = takeCopy.mock.results.flatMap(({ value }) => value.items ?? [])
  expect(items).toContainEqual(expect.objectContaining({ assignment: expect.anything() }))
  expect(items).toContainEqual(expect.objectContaining({ type: 'settled' }))
})

test(`each leaf runs once, and is heard of once, when mail is lost, late or doubled (SEED=${seed})`, async () => {
  const random = seededRandom(seed)
  const { publish } = Bus.prototype
  const earlier = []
  spyOn(Bus.prototype, 'publish').mockImplementation(function (subject, data) {
    if (!subject.includes('.worker.')) return publish.call(this, subject, data)
    earlier.push([subject, data])
    if (random() > 0.15) publish.call(this, subject, data)
    while (random() < 0.5) publish.apply(this, earlier.at(-1 - Math.floor(random() * Math.min(earlier.length, 6))))
  })
  await addUp(24)
})

test('a message without the key neither starts a leaf nor settles one', async () => {
  const { client, cluster, startWorker } = await openTestbed()
  const execute = vi.fn()
  const root = agent('root', (_, scope) => scope.call(listen, null))
  await startWorker([root, listen, leaf('unasked', execute)])
  const run = await client.start(root, null)
  await eventOf(run, { type: 'started', node: '1' })
  const { owners, nonce } = (await snapshot(cluster, run.id)).run
  const [[lease, { since }]] = Object.entries(owners)
  const task = pack('false', '').payload
  const takeCopy = spyOn(MailReader.prototype, 'takeCopy')
  for (const item of [
    { seq: 99, assignment: { node: '7', kind: 'executor', actor: 'unasked', task, attempt: 1, restarts: 0, seq: 99 } },
    { seq: 99, type: 'settled', node: '1', parent: '0', status: 'done', out: task, spent: {}, at: 0 },
  ]) {
    const copy = copyOf(nonce, { nonce, since, events: 99, after: 0 }, item)
    cluster.system.tell(addresses.worker(lease), { run: run.id, copy })
  }
  await expect.poll(() => takeCopy.mock.calls.length).toBe(2)
  await run.send('true', { node: '1' })
  expect([(await run.result()).out, execute.mock.calls]).toEqual(['true', []])
})
