import { randomUUID } from 'node:crypto'
import { isDeepStrictEqual } from 'node:util'
import { CoppiceError, hasCode, messageOf } from '@coppice/actor-core'
import type { Box, BoxCheckpoint, BoxSpec, SandboxHost } from '../box/box.js'
import { canTravel } from '../box/host-connections.js'
import { allEnded } from '../signals.js'
import type { Origin } from './driver.js'

/** With neither of the first two, every iteration gets a fresh box, so that samples are independent. */
export interface LineageOptions {
  /** A refine goes on in its parent's box and session. */
  sessionContinuity?: boolean
  /** A fan-out forks its parent's box, memory included. */
  forkFanout?: boolean
  /** What a branch gets where no live fork can be had: a fresh box (the default), or a `copy` of its parent's files. */
  withoutCriu?: 'fresh' | 'copy'
}

/** A box that is ready for one iteration. */
export interface Seat {
  box: Box
  spec: BoxSpec
  origin: Origin
  fallback?: string
  sessionId?: string
}

/** The branches of one fan-out, which share one checkpoint. */
export interface Fan {
  branch(spec: BoxSpec, signal: AbortSignal): Promise<Seat>
  close(): Promise<void>
}

type Method = { origin: 'forked' | 'copied' | 'fresh'; fallback?: string }

const OTHER_SPEC = "Its agent's box spec is not its parent's, which is what the parent's box has."

/** Gives iterations their boxes, and knows which iteration's state each box is in. */
export class Lineage {
  readonly #options: LineageOptions
  /** How many boxes each host has, or is making. */
  readonly #load: Map<SandboxHost, number>
  readonly #boxes = new Set<Box>()
  /** The iterations whose boxes are still as they left them. */
  readonly #tips = new Map<number, Seat>()
  /** How each iteration would be fanned out from. */
  readonly #methods = new Map<number, Method>()
  readonly #sessionless = new Set<number>()
  readonly #criu = new Map<SandboxHost, Promise<string | undefined>>()

  constructor(hosts: readonly SandboxHost[], options: LineageOptions) {
    this.#load = new Map(hosts.map((host) => [host, 0]))
    this.#options = options
  }

  get isOn(): boolean {
    return Boolean(this.#options.sessionContinuity || this.#options.forkFanout)
  }

  async start(spec: BoxSpec, signal: AbortSignal, fallback?: string): Promise<Seat> {
    const box = await this.#place([...this.#load.keys()], (host) => host.create(spec, { signal }))
    return { box, spec, origin: 'fresh', fallback, sessionId: this.isOn ? randomUUID() : undefined }
  }

  async continue(parent: number, spec: BoxSpec, signal: AbortSignal): Promise<Seat> {
    if (!this.#options.sessionContinuity) return this.start(spec, signal)
    const tip = this.#tip(parent)
    if (!isDeepStrictEqual(spec, tip.spec)) return this.start(spec, signal, OTHER_SPEC)
    await requireSession(tip, parent)
    this.#tips.delete(parent)
    return { ...tip, origin: 'continued', fallback: undefined }
  }

  /** The checkpoint is taken when the first branch needs it. */
  fork(parent: number): Fan {
    let checkpoint: Promise<BoxCheckpoint> | undefined
    const branch = async (spec: BoxSpec, signal: AbortSignal): Promise<Seat> => {
      if (!this.#options.forkFanout) return this.start(spec, signal)
      const { origin, fallback } = this.#methods.get(parent) ?? { origin: 'forked' }
      if (origin === 'fresh') return this.start(spec, signal, fallback)
      const tip = this.#tip(parent)
      if (!isDeepStrictEqual(spec, tip.spec)) return this.start(spec, signal, OTHER_SPEC)

      const memory = origin === 'forked'
      try {
        checkpoint ??= (memory ? requireSession(tip, parent) : Promise.resolve()).then(() =>
          tip.box.checkpoint({ leaveRunning: true, memory, signal }),
        )
        const { id } = await checkpoint
        const hosts = await this.#hostsFor(tip.box.host, memory)
        const box = await this.#place(hosts, (host) => tip.box.fork(id, { host, signal }))
        const seat = { box, spec, origin, fallback, sessionId: memory ? tip.sessionId : randomUUID() }
        if (memory) await requireSession(seat, parent)
        return seat
      } catch (cause) {
        if (signal.aborted || hasCode(cause, 'SESSION_GONE')) throw cause
        throw new CoppiceError('FORK_FAILED', `Iteration ${parent} could not be forked: ${messageOf(cause)}`, { cause })
      }
    }
    return { branch, close: async () => (await checkpoint?.catch(() => undefined))?.delete() }
  }

  /** Notes that an iteration has ended. Its box is deleted at once if no later round could use it. */
  async rest(index: number, seat: Seat): Promise<void> {
    const { sessionContinuity, forkFanout } = this.#options
    const method = forkFanout ? await this.#methodFor(seat) : undefined
    if (method) this.#methods.set(index, method)
    const needsSession = sessionContinuity || method?.origin === 'forked'
    if (needsSession && !(await hasSession(seat))) this.#sessionless.add(index)
    else if (needsSession || method?.origin === 'copied') return void this.#tips.set(index, seat)
    await this.#delete(seat.box)
  }

  /** Whether a move that descends from this iteration would find what it needs. */
  canDescendFrom(index: number): boolean {
    if (!this.isOn || this.#tips.has(index)) return true
    return !this.#options.sessionContinuity && this.#methods.get(index)?.origin === 'fresh'
  }

  /** Deletes the boxes of all but these iterations, and says whose it deleted. */
  async prune(keep: readonly number[]): Promise<number[]> {
    const doomed = [...this.#tips].filter(([index]) => !keep.includes(index))
    for (const [index] of doomed) this.#tips.delete(index)
    await allEnded(doomed.map(([, { box }]) => this.#delete(box)))
    return doomed.map(([index]) => index)
  }

  /** Gives a box up to somebody else, who will delete it. */
  disown(box: Box): void {
    this.#boxes.delete(box)
  }

  async teardown(): Promise<void> {
    this.#tips.clear()
    await allEnded([...this.#boxes].map((box) => this.#delete(box)))
  }

  #tip(index: number): Seat {
    const tip = this.#tips.get(index)
    if (tip) return tip
    if (this.#sessionless.has(index)) throw sessionGone(index)
    throw new CoppiceError(
      'STATE_GONE',
      `Nothing can descend from iteration ${index}: it has no box, or its box has gone on to a later iteration. ` +
        'Fan out from an iteration to keep its state, or give parentIndex: null to start from nothing.',
    )
  }

  async #methodFor({ box, spec }: Seat): Promise<Method> {
    const fallback = spec.network
      ? "A box that shares its host's network cannot be forked live."
      : await this.#whyNoCriu(box.host)
    if (!fallback) return { origin: 'forked' }
    return { origin: this.#options.withoutCriu === 'copy' ? 'copied' : 'fresh', fallback }
  }

  async #hostsFor(home: SandboxHost, memory: boolean): Promise<SandboxHost[]> {
    const inReach = [...this.#load.keys()].filter((host) => canTravel(home, host))
    const obstacles = await Promise.all(inReach.map((host) => memory && this.#whyNoCriu(host)))
    return inReach.filter((_, index) => !obstacles[index])
  }

  #whyNoCriu(host: SandboxHost): Promise<string | undefined> {
    const known =
      this.#criu.get(host) ??
      host
        .criuStatus()
        .then(({ available, reason }) => (available ? undefined : (reason ?? 'There is no CRIU.')), messageOf)
    this.#criu.set(host, known)
    return known
  }

  /** Makes a box on the least loaded of `hosts`. */
  async #place(hosts: SandboxHost[], make: (host: SandboxHost) => Promise<Box>): Promise<Box> {
    const loadOf = (host: SandboxHost) => this.#load.get(host) ?? 0
    const host = hosts.reduce((best, each) => (loadOf(each) < loadOf(best) ? each : best))
    this.#count(host, 1)
    try {
      const box = await make(host)
      this.#boxes.add(box)
      return box
    } catch (error) {
      // A host that is lost would have the least load for ever.
      this.#count(host, hasCode(error, 'HOST_LOST') ? Number.POSITIVE_INFINITY : -1)
      throw error
    }
  }

  #count(host: SandboxHost, boxes: number): void {
    if (this.#load.has(host)) this.#load.set(host, (this.#load.get(host) as number) + boxes)
  }

  async #delete(box: Box): Promise<void> {
    if (!this.#boxes.delete(box)) return
    this.#count(box.host, -1)
    await box.delete()
  }
}

async function hasSession({ box, sessionId }: Seat): Promise<boolean> {
  if (sessionId === undefined) return true
  const status = await box
    .session(sessionId)
    .status()
    .catch(() => null)
  return status?.state === 'idle'
}

async function requireSession(seat: Seat, index: number): Promise<void> {
  if (!(await hasSession(seat))) throw sessionGone(index)
}

function sessionGone(index: number): Error {
  return new CoppiceError(
    'SESSION_GONE',
    `The session of iteration ${index} is gone, so a turn there would lack its context. ` +
      'Give parentIndex: null to start from nothing.',
  )
}
