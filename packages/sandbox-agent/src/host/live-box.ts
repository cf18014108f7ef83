import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { mkdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { CoppiceError, InfraError, messageOf, unlessAborted } from '@coppice/actor-core'
import type { Backend, BoxPaths, LoadingMemory } from '../backends/backend.js'
import type { BoxConfig } from '../box/box.js'
import { guestConnection } from '../box/guest-connection.js'
import type { FileChange } from '../box/service.js'
import { newId } from '../guest/process-tree.js'
import { type Call, IDENTITY_FILE, type Identity } from '../guest/protocol.js'
import { parseAllowList } from '../network/allow-list.js'
import { serveProxy } from '../network/proxy.js'
import { childController, underAny } from '../signals.js'
import { removeFolder } from './files.js'
import type { HostFolder } from './host-folder.js'
import { Link } from './link.js'
import { Snapshot } from './snapshot.js'

const CALL_WITHIN_MS = 30_000
const WATCH_EVERY_MS = 50

/** With a proxy of its own, this machine may reach little by itself. Boxes then need that proxy's address, and not ours. */
const hasOwnProxy = () => Boolean(process.env.https_proxy || process.env.HTTPS_PROXY)

/** A box as its host has it: a folder, an init, and the link to that init. */
export class LiveBox {
  readonly id = newId()
  readonly #link: Link
  readonly #host: HostFolder
  readonly #backend: Backend
  readonly #paths: BoxPaths
  readonly #ending = childController()
  /** Starting, checkpoints and deletion take turns. */
  #latest: Promise<unknown> = Promise.resolve()
  #releaseBase: (() => Promise<void>) | undefined
  /** Set until a fork has all its memory. `ended` resolves when it needs its checkpoint's no more. */
  #loading: { memory: LoadingMemory; ended: Promise<unknown> } | undefined
  readonly #refusalListeners = new Set<(message: string) => Promise<void>>()

  constructor(host: HostFolder, backend: Backend, config: BoxConfig) {
    const { id } = this
    const path = join(host.path, 'boxes', id)
    this.#host = host
    this.#backend = backend
    this.#paths = { id, config, path, files: join(path, 'files'), link: join(path, 'link') }
    this.#link = new Link(id, this.#paths.link)
  }

  get config(): BoxConfig {
    return this.#paths.config
  }

  startFresh(signal: AbortSignal): Promise<void> {
    return this.#inTurn(signal, async (stop) => {
      this.#makeFolder()
      await this.#backend.files.create(this.#paths, stop)
      await this.#connect(() => this.#backend.start(this.#paths, stop), stop)
      await this.#serveProxy(stop)
    })
  }

  async startFrom(snapshot: Snapshot, signal: AbortSignal, withMemory = true): Promise<void> {
    const [paths, backend] = [this.#paths, this.#backend]
    const releaseMemory = snapshot.use('memory')
    this.#releaseBase = snapshot.use('files')
    await this.#inTurn(signal, async (stop) => {
      this.#makeFolder()
      if ((await backend.files.createFrom(paths, snapshot, stop)) === 'copied') await this.#releaseBase?.()
      const restore = async () =>
        this.#watchLoading(await backend.restore(paths, snapshot.parts.memory, stop), snapshot)
      await this.#connect(withMemory ? restore : () => backend.start(paths, stop), stop)
      await this.#serveProxy(stop)
    }).finally(releaseMemory)
  }

  /** Calls a method of its init. Nothing that it says is passed on unless its memory was whole when it said it. */
  async call(method: string, params: unknown, { signal, emit }: Call<unknown>): Promise<unknown> {
    const checked = (event: unknown) => this.#requireMemory()?.then(() => emit(event)) ?? emit(event)
    return this.#link.caller.call(method, params, { signal, emit: checked }).finally(() => this.#requireMemory())
  }

  readonly guest = guestConnection((method, params, call) => this.call(method, params, call))

  /** Emits what its proxy refuses, until the call is cancelled or the box is deleted. */
  async reportRefusals({ signal, emit }: Call<string>): Promise<void> {
    this.#refusalListeners.add(emit)
    await underAny([signal, this.#ending.signal], (stop) => once(stop, 'abort')).finally(() =>
      this.#refusalListeners.delete(emit),
    )
  }

  /** Only deleting the box cuts this short: a CRIU that is killed half way can take the box with it. */
  checkpoint(options: { memory: boolean; leaveRunning: boolean }): Promise<Snapshot> {
    const { memory, leaveRunning } = options
    const paths = this.#paths
    const backend = this.#backend
    const snapshot = new Snapshot(this.#host, { ...paths.config, copy: undefined }, memory)

    return this.#inTurn(undefined, async (stop) => {
      await unlessAborted(async () => this.#loading?.memory.loaded, [stop])
      const groups = backend.isolates ? [] : await this.#link.groups()
      await (memory ? this.#link.hangUp() : this.#link.ping())
      let stopped = false
      try {
        await backend.freeze(paths, groups)
        if (memory) await backend.dump(paths, snapshot.parts.memory, stop)
        // Without isolation, a process may outlive its box.
        await backend.files.save(paths, snapshot, stop, !leaveRunning && backend.isolates)
        stopped = !leaveRunning
        if (stopped) await this.#stop(new CoppiceError('BOX_GONE', `Box ${this.id} was stopped by its checkpoint.`))
        return snapshot
      } catch (error) {
        await snapshot.delete()
        stop.throwIfAborted()
        throw new InfraError('CHECKPOINT_FAILED', `Cannot checkpoint box ${this.id}: ${messageOf(error)}`)
      } finally {
        if (!stopped && !stop.aborted) await this.#wake(memory, stop)
      }
    })
  }

  fileChanges(): FileChange[] | undefined {
    return this.#backend.files.changes?.(this.#paths)
  }

  /** Fails whatever is being done with the box. All that is left is to delete it. */
  interrupt(reason: Error): void {
    this.#ending.abort(reason)
    this.#link.close(reason)
  }

  async delete(): Promise<void> {
    const reason = new CoppiceError('BOX_GONE', `Box ${this.id} was deleted.`)
    this.interrupt(reason)
    await this.#latest
    await this.#stop(reason)
    await this.#loading?.ended
    await removeFolder(this.#host.tools, this.#paths.path)
    await this.#releaseBase?.()
  }

  #inTurn<T>(signal: AbortSignal | undefined, work: (stop: AbortSignal) => Promise<T>): Promise<T> {
    const result = this.#latest.then(() => underAny([signal, this.#ending.signal], work))
    this.#latest = result.catch(() => {})
    return result
  }

  #makeFolder(): void {
    const { link } = this.#paths
    const identity: Identity = { COPPICE_BOX_ID: this.id, COPPICE_SEED: randomBytes(16).toString('hex') }
    mkdirSync(link, { recursive: true })
    writeFileSync(join(link, IDENTITY_FILE), JSON.stringify(identity))
  }

  /** A box that runs elsewhere cannot share this machine's network, so its proxy leads to all of that. */
  async #serveProxy(signal: AbortSignal): Promise<void> {
    const { allowNet, network } = this.config
    if (!allowNet && !(network && this.#backend.runsElsewhere && !hasOwnProxy())) return
    const onRefusal = (message: string) => Promise.allSettled([...this.#refusalListeners].map((emit) => emit(message)))
    await unlessAborted(() => serveProxy(this.guest, allowNet && parseAllowList(allowNet), onRefusal), [signal])
  }

  /** Keeps the checkpoint's memory for as long as the fork reads it, and ends a fork that can no longer get it. */
  #watchLoading(memory: LoadingMemory | undefined, snapshot: Snapshot): void {
    if (!memory) return
    const release = snapshot.use('memory')
    const loaded = memory.loaded.catch((cause) => {
      const problem = `Box ${this.id} lost pages of its memory before it had read them all: ${messageOf(cause)}.`
      this.interrupt(new InfraError('MEMORY_LOST', `${problem} Fork its checkpoint again.`, { cause }))
      throw this.#ending.signal.reason
    })
    const forget = async () => {
      await release()
      this.#loading = undefined
    }
    const ended = loaded.then(forget, () => this.#backend.stop(this.#paths).finally(release)).catch(() => {})
    this.#loading = { memory: { ...memory, loaded }, ended }
  }

  #requireMemory(): Promise<void> | undefined {
    const memory = this.#loading?.memory
    return memory?.isServing() ? undefined : memory?.loaded
  }

  /** Waits for the init to call, but not for one that has died, or that never will. */
  async #connect(start: () => Promise<void>, signal: AbortSignal): Promise<void> {
    const waiting = childController(signal)
    const giveUp = (why: string) => waiting.abort(new InfraError('BOX_FAILED', `Box ${this.id} did not start: ${why}`))
    let watch: NodeJS.Timeout | undefined
    const startAndWatch = async () => {
      await start()
      const deadline = performance.now() + CALL_WITHIN_MS
      watch = setInterval(() => {
        const death = this.#backend.causeOfDeath(this.#paths)
        if (death) giveUp(death)
        else if (performance.now() > deadline) giveUp(`its main process did not answer for ${CALL_WITHIN_MS} ms.`)
      }, WATCH_EVERY_MS)
    }
    await this.#link.accept(startAndWatch, waiting.signal).finally(() => {
      clearInterval(watch)
      waiting.release()
    })
  }

  async #wake(hasHungUp: boolean, signal: AbortSignal): Promise<void> {
    const thaw = () => this.#backend.thaw(this.#paths)
    await (hasHungUp ? this.#connect(thaw, signal) : thaw()).catch((cause) =>
      this.#link.close(new InfraError('BOX_GONE', `Box ${this.id} did not resume after its checkpoint.`, { cause })),
    )
  }

  async #stop(reason: Error): Promise<void> {
    this.#link.close(reason)
    await this.#backend.stop(this.#paths)
  }
}
