import { randomUUID } from 'node:crypto'
import { isDeepStrictEqual } from 'node:util'
import { CoppiceError, hasCode, messageOf } from '@coppice/actor-core'
import type { Box, BoxCheckpoint, BoxSpec, SandboxHost } from '../box/box.js'
import { canTravel } from '../box/host-connections.js'
import { allEnded } from '../signals.js'
import type { Origin } from './driver.js'

/**
 * Whether a loop's iterations start from their parent's box. By default each gets a fresh one, so that the tries are
 * independent.
 */
export interface LineageOptions {
  /** A refine goes on in its parent's box and session. */
  sessionContinuity?: boolean
  /** A fan-out forks its parent's box, memory included. */
  forkFanout?: boolean
  /** What a branch gets where no live fork can be had: a fresh box (the default), or a `copy` of its parent's files. */
  withoutCriu?: 'fresh' | 'copy'
}

/** A box that is ready for one iteration. */
export interface AssignedBox {
  box: Box
  spec: BoxSpec
  origin: Origin
  fallback?: string
  sessionId?: string
}

/** The branches of one fan-out, which share one checkpoint. */
export interface ForkGroup {
  branch(spec: BoxSpec, signal: AbortSignal): Promise<AssignedBox>
  close(): Promise<void>
}

type ForkMethod = { origin: 'forked' | 'copied' | 'fresh'; fallback?: string }

const OTHER_SPEC = "Its agent has a different box spec from the parent's, so the parent's box cannot be used."

/** Gives iterations their boxes, and knows which iteration's state each box is in. */
export class Lineage {
  readonly #options: LineageOptions
  /** How many boxes each host has, or is making. */
  readonly #load: Map<SandboxHost, number>
  readonly #boxes = new Set<Box>()
  /** The iterations whose boxes are still as they left them. */
  readonly #liveBoxes = new Map<number, AssignedBox>()
  /** How each iteration would be fanned out from. */
  readonly #methods = new Map<number, ForkMethod>()
  readonly #sessionless = new Set<number>()
  readonly #criu = new Map<SandboxHost, Promise<string | undefined>>()

  constructor(hosts: readonly SandboxHost[], options: LineageOptions) {
    this.#load = new Map(hosts.map((host) => [host, 0]))
    this.#options = options
  }

  get isOn(): boolean {
    return Boolean(this.#options.sessionContinuity || this.#options.forkFanout)
  }

  async start(spec: BoxSpec, signal: AbortSignal, fallback?: string): Promise<AssignedBox> {
    const box = await this.#place([...this.#load.keys()], (host) => host.create(spec, { signal }))
    return { box, spec, origin: 'fresh', fallback, sessionId: this.isOn ? randomUUID() : undefined }
  }

  async continue(parent: number, spec: BoxSpec, signal: AbortSignal): Promise<AssignedBox> {
    if (!this.#options.sessionContinuity) return this.start(spec, signal)
    const liveBox = this.#liveBox(parent)
    if (!isDeepStrictEqual(spec, liveBox.spec)) return this.start(spec, signal, OTHER_SPEC)
    await requireSession(liveBox, parent)
    this.#liveBoxes.delete(parent)
    return { ...liveBox, origin: 'continued', fallback: undefined }
  }

  /** The checkpoint is taken when the first branch needs it. */
  fork(parent: number): ForkGroup {
    let checkpoint: Promise<BoxCheckpoint> | undefined
    const branch = async (spec: BoxSpec, signal: AbortSignal): Promise<AssignedBox> => {
      if (!this.#options.forkFanout) return this.start(spec, signal)
      const { origin, fallback } = this.#methods.get(parent) ?? { origin: 'forked' }
      if (origin === 'fresh') return this.start(spec, signal, fallback)
      const liveBox = this.#liveBox(parent)
      if (!isDeepStrictEqual(spec, liveBox.spec)) return this.start(spec, signal, OTHER_SPEC)

      const memory = origin === 'forked'
      try {
        checkpoint ??= (memory ? requireSession(liveBox, parent) : Promise.resolve()).then(() =>
          liveBox.box.checkpoint({ leaveRunning: true, memory, signal }),
        )
        const { id } = await checkpoint
        const hosts = await this.#hostsFor(liveBox.box.host, memory)
        const box = await this.#place(hosts, (host) => liveBox.box.fork(id, { host, signal }))
        const assigned = { box, spec, origin, fallback, sessionId: memory ? liveBox.sessionId : randomUUID() }
        if (memory) await requireSession(assigned, parent)
        return assigned
      } catch (cause) {
        if (signal.aborted || hasCode(cause, 'SESSION_GONE')) throw cause
        throw new CoppiceError('FORK_FAILED', `Iteration ${parent} could not be forked: ${messageOf(cause)}`, { cause })
      }
    }
    return { branch, close: async () => (await checkpoint?.catch(() => undefined))?.delete() }
  }

  /** Notes that an iteration has ended. Its box is deleted at once if no later round could use it. */
  async rest(index: number, assigned: AssignedBox): Promise<void> {
    const { sessionContinuity, forkFanout } = this.#options
    const method = forkFanout ? await this.#methodFor(assigned) : undefined
    if (method) this.#methods.set(index, method)
    const needsSession = sessionContinuity || method?.origin === 'forked'
    if (needsSession && !(await hasSession(assigned))) this.#sessionless.add(index)
    else if (needsSession || method?.origin === 'copied') return void this.#liveBoxes.set(index, assigned)
    await this.#delete(assigned.box)
  }

  /** Whether a move that descends from this iteration would find what it needs. */
  canDescendFrom(index: number): boolean {
    if (!this.isOn || this.#liveBoxes.has(index)) return true
    return !this.#options.sessionContinuity && this.#methods.get(index)?.origin === 'fresh'
  }

  /** Deletes the boxes of all but these iterations, and says whose it deleted. */
  async prune(keep: readonly number[]): Promise<number[]> {
    const doomed = [...this.#liveBoxes].filter(([index]) => !keep.includes(index))
    for (const [index] of doomed) this.#liveBoxes.delete(index)
    await allEnded(doomed.map(([, { box }]) => this.#delete(box)))
    return doomed.map(([index]) => index)
  }

  /** Gives a box up to somebody else, who will delete it. */
  disown(box: Box): void {
    this.#boxes.delete(box)
  }

  async teardown(): Promise<void> {
    this.#liveBoxes.clear()
    await allEnded([...this.#boxes].map((box) => this.#delete(box)))
  }

  #liveBox(index: number): AssignedBox {
    const liveBox = this.#liveBoxes.get(index)
    if (liveBox) return liveBox
    if (this.#sessionless.has(index)) throw sessionGone(index)
    throw new CoppiceError(
      'STATE_GONE',
      `No iteration can start from iteration ${index}: it has no box, or a later iteration has reused its box. ` +
        'Fan out from an iteration to keep its state, or give parentIndex: null to start from nothing.',
    )
  }

  async #methodFor({ box, spec }: AssignedBox): Promise<ForkMethod> {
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

async function hasSession({ box, sessionId }: AssignedBox): Promise<boolean> {
  if (sessionId === undefined) return true
  const status = await box
    .session(sessionId)
    .status()
    .catch(() => null)
  return status?.state === 'idle'
}

async function requireSession(assigned: AssignedBox, index: number): Promise<void> {
  if (!(await hasSession(assigned))) throw sessionGone(index)
}

function sessionGone(index: number): Error {
  return new CoppiceError(
    'SESSION_GONE',
    `The session of iteration ${index} is gone, so a turn there would lack its context. ` +
      'Give parentIndex: null to start from nothing.',
  )
}
