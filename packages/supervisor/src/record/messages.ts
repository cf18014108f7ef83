// Everything that the runtime says on NATS, bar the control protocol. Each message says where to look in the record,
// or carries a numbered copy of what was committed there. So one that is lost, late or repeated costs time and nothing else.
import type { ActorSystem, Address, Bus } from '@coppice/actor-core'
import { z } from 'zod'
import type { Kind } from '../types/actor.js'
import { signatureOf } from './mail.js'
import type { Notices } from './operations.js'

/** A mailbox size. These messages are small and are handled at once, but thousands can arrive in one read. */
export const NOTIFICATIONS_KEPT = 100_000

export const aboutRun = z.object({ run: z.string().regex(/^[\w-]{1,64}$/) })
const bytes = z.instanceof(Uint8Array)
export const mailSent = aboutRun.extend({
  copy: z.object({ heading: bytes, bundle: bytes, signature: bytes }).optional(),
})
export const timerSet = z.object({ inMs: z.number() })

export const addresses = {
  /** A run has queued work for this actor. Reaches one worker, which passes on what it cannot take. */
  offer: (kind: string, actor: string): Address => ['work', kind, actor],
  /** The same, to every worker that serves the actor. */
  openOffer: (kind: Kind, actor: string): Address => ['work', kind, actor, 'all'],
  /** A run has mail for this lease. The message may have a copy of it. */
  worker: (lease: string): Address => ['worker', lease],
  /** Asks this lease whether an answer fits the schema of a question that one of its agents has asked. */
  checkAnswer: (lease: string): Address => ['worker', lease, 'answer'],
  /** A run has started. Reaches one supervisor. */
  started: ['runs', 'started'] as Address,
  /** A process was cut off from a server, so notifications about any run may have been lost. Reaches every supervisor. */
  reconnected: ['runs', 'reconnected'] as Address,
  timerSet: (run: string): Address => ['run', run, 'timer'],
  journalGrew: (run: string): Address => ['run', run, 'journal'],
  /** Chunks that have been stored. */
  streamed: (run: string): Address => ['run', run, 'stream'],
  /** A provider has asked for a pause. */
  slowDown: ['pacing'] as Address,
  ended: (run: string): Address => ['run', run, 'ended'],
}

/** A worker says that a journal has grown at most this often. It is only for watchers, and would slow each step. */
const GROWTH_MS = 20
const growing = new WeakMap<ActorSystem, Set<string>>()

function tellGrowthSoon(system: ActorSystem, run: string): void {
  const runs = growing.get(system)
  if (runs) return void runs.add(run)
  growing.set(system, new Set([run]))
  setTimeout(() => {
    for (const each of growing.get(system) ?? []) system.tell(addresses.journalGrew(each), { run: each })
    growing.delete(system)
  }, GROWTH_MS).unref()
}

/** As mail.lua gives it. */
export type UnsignedCopy = [lease: Buffer, key: Buffer, heading: Buffer, bundle: Buffer]

/** Room for the envelope, the run's id and the signature. */
const WRAPPING_BYTES = 512

/** Tells each of `leases` of its mail, with a copy if there is one that fits in a message. */
export function publishMail(
  { system, bus }: { system: ActorSystem; bus: Pick<Bus, 'maxMessageBytes'> },
  run: string,
  leases: string[],
  copies: UnsignedCopy[],
): void {
  for (const lease of leases) {
    const [, key, heading, bundle] = copies.find(([recipient]) => String(recipient) === lease) ?? []
    const fits = key && heading && bundle && heading.length + bundle.length + WRAPPING_BYTES <= bus.maxMessageBytes
    const message = fits ? { run, copy: { heading, bundle, signature: signatureOf(key, heading, bundle) } } : { run }
    system.tell(addresses.worker(lease), message)
  }
}

/** Publishes what else a commit has made true. `self` is the writer's lease, if it has one. */
export function publishNotices(system: ActorSystem, run: string, notices: Notices, now: number, self?: string): void {
  for (const offer of Object.keys(notices.offers)) {
    const colon = offer.indexOf(':')
    system.tell(addresses.offer(offer.slice(0, colon), offer.slice(colon + 1)), { run })
  }
  if (notices.due !== undefined) system.tell(addresses.timerSet(run), { inMs: notices.due - now })
  if (notices.changed && self && !notices.ended) tellGrowthSoon(system, run)
  else if (notices.changed) system.tell(addresses.journalGrew(run), { run })
  if (notices.ended) system.tell(addresses.ended(run), { run })
}
