// A run as a stream of msgpack maps: a heading, the pages of its keys, and its own record last. This is a stored format.
import { randomUUID } from 'node:crypto'
import { CoppiceError, InputError, messageOf, withRetry } from '@coppice/actor-core'
import { decodeMultiStream, encode } from '@msgpack/msgpack'
import { z } from 'zod'
import { listingOf } from '../client/list.js'
import type { Cluster } from '../cluster.js'
import { decodeStored, isKnownFormat, type RunState, runNotFound, unknownFormat } from '../record/run-record.js'
import { KEY_TYPES, readPages, suffixesOf, writePage } from './keys.js'

/** These speak of one cluster's processes and leases, and would mean something else in another. */
const LOCAL = /^:(receipts|evicted|mail:.*)$/

const bytes = z.instanceof(Uint8Array)
const headingSchema = z.object({ coppiceRun: z.string(), format: z.unknown() })
const partSchema = z.union([
  z.object({ suffix: z.string().startsWith(':'), type: z.enum(KEY_TYPES), items: z.array(bytes).min(1) }),
  z.object({ record: bytes }),
])

/** Whoever had a worker's key could sign mail for it. */
function withoutKeys(record: Buffer): Uint8Array {
  const { standing, ...state } = decodeStored<RunState>(record)
  const owners = Object.values(state.owners)
  for (const owner of owners) delete owner.key
  return standing || owners.length > 0 ? encode(state) : record
}

/** A run that has not ended can be exported while it stands still. If it moves meanwhile, this throws. */
export async function* exportRun(cluster: Cluster, id: string): AsyncGenerator<Uint8Array> {
  const { redis } = cluster
  const { key } = cluster.record(id)
  const read = () => withRetry(() => redis.getBuffer(key))
  const record = await read()
  if (!record) throw runNotFound(id)
  const { format } = decodeStored<RunState>(record)
  if (!isKnownFormat(format)) throw unknownFormat(id, format)

  yield encode({ coppiceRun: id, format })
  for (const suffix of (await suffixesOf(redis, key)).filter((each) => !LOCAL.test(each))) {
    for await (const page of readPages(redis, key, suffix)) yield encode(page)
  }
  if (!(await read())?.equals(record)) {
    throw new InputError(
      'RUN_MOVED',
      `Run "${id}" changed while it was being exported. Pause it, let its leaves end, and export it again.`,
    )
  }
  yield encode({ record: withoutKeys(record) })
}

const damaged = (why: string) => new InputError('INVALID_FILE', `This is not a complete export of a run: ${why}`)

/** The workers that it names are another cluster's. It is left paused, so that it spends nothing until someone asks. */
async function settleIn(cluster: Cluster, id: string, { result, startedAt, owners }: RunState): Promise<void> {
  const record = cluster.record(id)
  const evict = (lease: string) => cluster.commit(id, { type: 'evict', lease, blameless: true })
  // In one batch, a pause that it was exported in becomes one that running it again lifts. Its owners go in that batch too:
  // a worker here may have a lease of the same number, and would be sent the news.
  const pausing = result ? [] : ([{ type: 'resume' }, { type: 'pause', cause: 'interrupt' }] as const)
  await Promise.all([
    ...Object.keys(owners).map(evict),
    ...pausing.map((op) => cluster.commit(id, { ...op, request: randomUUID() })),
  ])
  for (
    let [lease] = Object.keys((await record.state()).owners);
    lease;
    [lease] = Object.keys((await record.state()).owners)
  ) {
    await evict(lease)
  }
  await withRetry(() => cluster.redis.unlink(`${record.key}:evicted`))
  await cluster.runs.open(id, startedAt)
  await cluster.runs.note(id, listingOf(await record.state()))
  if (result) await cluster.runs.close(id)
}

/** The run exists only once all of it has been written. Gives its id. */
export async function importRun(cluster: Cluster, stream: AsyncIterable<Uint8Array>, newId?: string): Promise<string> {
  const { redis } = cluster
  const parts = decodeMultiStream(stream)
  const next = () =>
    parts.next().then(
      ({ value }) => value,
      (error) =>
        Promise.reject(error instanceof CoppiceError ? error : damaged(`it cannot be unpacked (${messageOf(error)}).`)),
    )
  const heading = headingSchema.safeParse(await next()).data
  if (!heading) throw damaged('it does not start like an export.')
  if (!isKnownFormat(heading.format)) throw unknownFormat(heading.coppiceRun, heading.format)

  const record = cluster.record(newId ?? heading.coppiceRun)
  const { id, key } = record
  const conflict = new InputError('RUN_CONFLICT', `Run "${id}" already exists. Remove it, or import under another id.`)
  async function clear(): Promise<void> {
    if (await record.find()) throw conflict
    for (const suffix of await suffixesOf(redis, key)) await withRetry(() => redis.unlink(key + suffix))
  }

  await clear()
  try {
    for (;;) {
      const part = partSchema.safeParse(await next()).data
      if (!part) throw damaged('it ends too soon.')
      if (!('record' in part)) {
        await writePage(redis, key, part)
        continue
      }
      // A checksum of the stream's is checked at its end.
      if ((await next()) !== undefined) throw damaged('there is more after its end.')
      const state = decodeStored<RunState>(part.record)
      if ((await withRetry(() => redis.llen(`${key}:journal`))) !== state.events)
        throw damaged('its journal is incomplete.')
      if (!(await withRetry(() => redis.set(key, Buffer.from(part.record), 'NX')))) throw conflict
      break
    }
  } catch (error) {
    await clear().catch(() => {})
    throw error
  }
  await settleIn(cluster, id, await record.state())
  return id
}
