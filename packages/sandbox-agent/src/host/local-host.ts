import { channel } from 'node:diagnostics_channel'
import { statSync } from 'node:fs'
import { CoppiceError, InputError, unlessAborted } from '@coppice/actor-core'
import type { Backend } from '../backends/backend.js'
import type { BoxConfig, CriuStatus } from '../box/box.js'
import type { FileChange, HostInfo, HostService, Params } from '../box/service.js'
import type { Call } from '../guest/protocol.js'
import { allEnded, childController, underAny } from '../signals.js'
import { probeCriu } from './criu-probe.js'
import type { HostFolder } from './host-folder.js'
import { LiveBox } from './live-box.js'
import { Snapshot } from './snapshot.js'

interface ForkTiming {
  memory: boolean
  ms: number
}

const forks = channel('coppice:fork')

/** Hears of every fork that this process's hosts make. */
export const onFork = (listener: (fork: ForkTiming) => void) => forks.subscribe((fork) => listener(fork as ForkTiming))

function checkPaths({ copy, root, readOnly = [] }: BoxConfig): void {
  const refuse = (path: string, what: string) =>
    new InputError('INVALID_OPTION', `The box's spec names ${path}, and its host has no such ${what}.`)
  for (const path of [copy, root]) {
    if (path && !statSync(path, { throwIfNoEntry: false })?.isDirectory()) throw refuse(path, 'folder')
  }
  for (const path of readOnly) if (!statSync(path, { throwIfNoEntry: false })) throw refuse(path, 'file or folder')
}

/** The boxes and checkpoints on this machine. */
export class LocalHost implements HostService {
  readonly info: HostInfo
  readonly folder: HostFolder
  readonly #backend: Backend
  /** For boxes that name none. */
  readonly #image: string | undefined
  readonly #boxes = new Map<string, LiveBox>()
  readonly #snapshots = new Map<string, Snapshot>()
  readonly #busy = new Set<Promise<unknown>>()
  readonly #closing = childController()
  #criu: Promise<CriuStatus> | undefined

  constructor(
    folder: HostFolder,
    backend: Backend,
    { passedOver, image }: Pick<HostInfo, 'passedOver'> & { image?: string },
  ) {
    this.info = { id: folder.id, backend: backend.name, isolates: backend.isolates, passedOver }
    this.#image = image
    this.folder = folder
    this.#backend = backend
  }

  criuStatus(): Promise<CriuStatus> {
    this.#criu ??= this.#track(undefined, (signal) => probeCriu(this.folder, this.#backend, signal))
    return this.#criu
  }

  create(config: BoxConfig, { signal }: Call): Promise<string> {
    return this.#launch(config, signal, (box, stop) => box.startFresh(stop))
  }

  async guest({ box, method, params }: Params<'guest'>, call: Call<unknown>): Promise<unknown> {
    return this.#box(box).call(method, params, call)
  }

  async refusals({ box }: Params<'refusals'>, call: Call<string>): Promise<void> {
    return this.#box(box).reportRefusals(call)
  }

  async checkpoint({ box: id, ...options }: Params<'checkpoint'>, { signal }: Call): Promise<string> {
    const box = this.#box(id)
    if (options.memory) await unlessAborted(() => this.#requireCriu(box.config), [signal])
    const taking = this.#track(signal, async () => {
      const snapshot = await box.checkpoint(options)
      if (signal.aborted) await snapshot.delete()
      else this.#snapshots.set(snapshot.id, snapshot)
      return snapshot.id
    })
    return unlessAborted(() => taking, [signal])
  }

  async fork({ checkpoint, shape: config }: Params<'fork'>, { signal }: Call): Promise<string> {
    const snapshot = this.#snapshot(checkpoint)
    const memory = snapshot.hasMemory && !config
    const startedAt = performance.now()
    const id = await this.#launch(config ?? snapshot.config, signal, (box, stop) =>
      box.startFrom(snapshot, stop, memory),
    )
    forks.publish({ memory, ms: performance.now() - startedAt } satisfies ForkTiming)
    return id
  }

  async deleteCheckpoint({ checkpoint }: Params<'deleteCheckpoint'>): Promise<void> {
    const snapshot = this.#snapshots.get(checkpoint)
    this.#snapshots.delete(checkpoint)
    if (snapshot) await this.#keepUntilDone(snapshot.delete())
  }

  async delete({ box: id }: Params<'delete'>): Promise<void> {
    const box = this.#boxes.get(id)
    this.#boxes.delete(id)
    if (box) await this.#keepUntilDone(box.delete())
  }

  fileChanges(box: string): FileChange[] | undefined {
    return this.#box(box).fileChanges()
  }

  /** Lets `read` have a checkpoint's folder, which stays until it is done. */
  async readSnapshot<T>(id: string, signal: AbortSignal, read: (from: Snapshot, stop: AbortSignal) => Promise<T>) {
    const snapshot = this.#snapshot(id)
    const release = snapshot.use('memory')
    return this.#track(signal, (stop) => this.#backend.files.export(snapshot).then(() => read(snapshot, stop))).finally(
      release,
    )
  }

  /** Adds a checkpoint from elsewhere, whose folder `write` fills. */
  addSnapshot(
    { shape: config, memory }: { shape: BoxConfig; memory: boolean },
    signal: AbortSignal,
    write: (to: Snapshot, stop: AbortSignal) => Promise<void>,
  ): Promise<string> {
    return this.#track(signal, async (stop) => {
      if (memory) await this.#requireCriu(config)
      const snapshot = new Snapshot(this.folder, config, memory)
      await write(snapshot, stop).catch(async (error) => {
        await snapshot.delete()
        throw error
      })
      this.#snapshots.set(snapshot.id, snapshot)
      return snapshot.id
    })
  }

  async close(): Promise<void> {
    this.#closing.abort(new InputError('HOST_CLOSED', 'The sandbox host was closed.'))
    this.#snapshots.clear()
    await allEnded([...this.#boxes.keys()].map((box) => this.delete({ box }))).finally(async () => {
      await this.#backend.close?.()
      while (this.#busy.size > 0) await Promise.allSettled(this.#busy)
      await this.folder.remove()
    })
  }

  #launch(config: BoxConfig, signal: AbortSignal, start: (box: LiveBox, stop: AbortSignal) => Promise<void>) {
    return this.#track(signal, async (stop) => {
      this.#backend.check(config)
      checkPaths(config)
      const box = new LiveBox(this.folder, this.#backend, { ...config, image: config.image ?? this.#image })
      try {
        await start(box, stop)
        stop.throwIfAborted()
      } catch (error) {
        await box.delete()
        throw error
      }
      this.#boxes.set(box.id, box)
      return box.id
    })
  }

  async #requireCriu({ network }: BoxConfig): Promise<void> {
    const { reason } = network ? { reason: "It shares the host's network." } : await this.criuStatus()
    if (reason) throw new InputError('CANNOT_FORK', `This box cannot be forked live. ${reason}`)
  }

  #box(id: string): LiveBox {
    const box = this.#boxes.get(id)
    if (box) return box
    throw new CoppiceError('BOX_GONE', `Box ${id} was deleted.`)
  }

  #snapshot(id: string): Snapshot {
    const snapshot = this.#snapshots.get(id)
    if (snapshot) return snapshot
    throw new InputError('CHECKPOINT_GONE', `Checkpoint ${id} was deleted.`)
  }

  #track<T>(signal: AbortSignal | undefined, work: (stop: AbortSignal) => Promise<T>): Promise<T> {
    return this.#keepUntilDone(underAny([signal, this.#closing.signal], work))
  }

  /** `close` waits for this. */
  #keepUntilDone<T>(work: Promise<T>): Promise<T> {
    const forget = () => this.#busy.delete(work)
    this.#busy.add(work)
    work.then(forget, forget)
    return work
  }
}
