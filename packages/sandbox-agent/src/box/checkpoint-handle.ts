import { InputError, unlessAborted } from '@coppice/actor-core'
import { allEnded } from '../signals.js'
import type { BoxCheckpoint } from './box.js'
import { type HostLine, quietly, type Ticket } from './service.js'

/** A checkpoint, and its copies on other hosts. It is published once, and fetched once by each of them. */
export class CheckpointHandle implements BoxCheckpoint {
  readonly id: string
  readonly #home: HostLine
  readonly #onDelete: () => void
  readonly #copies = new Map<HostLine, Promise<string>>()
  readonly #deleted = new AbortController()
  #ticket: Promise<Ticket> | undefined
  #deletion: Promise<void> | undefined

  constructor(id: string, home: HostLine, onDelete: () => void) {
    this.id = id
    this.#home = home
    this.#onDelete = onDelete
  }

  /** The id that it has on a host, once it is there. */
  async idOn(host: HostLine, signal: AbortSignal): Promise<string> {
    if (host.info.id === this.#home.info.id) return this.id
    const copy = this.#copies.get(host) ?? this.#copyTo(host)
    this.#copies.set(host, copy)
    copy.catch(() => this.#copies.delete(host))
    return unlessAborted(() => copy, [signal])
  }

  delete(): Promise<void> {
    this.#deletion ??= this.#delete()
    return this.#deletion
  }

  async #copyTo({ transfer: target, info }: HostLine): Promise<string> {
    const { transfer: source } = this.#home
    if (!source || !target) {
      throw new InputError(
        'CANNOT_FORK',
        `A checkpoint can reach host ${info.id} only through a cluster. Take both hosts from connectSandboxHosts().`,
      )
    }
    const call = quietly(this.#deleted.signal)
    this.#ticket ??= source.publish({ checkpoint: this.id }, call).catch((error) => {
      this.#ticket = undefined
      throw error
    })
    return target.fetch(await this.#ticket, call)
  }

  async #delete(): Promise<void> {
    this.#onDelete()
    this.#deleted.abort(new InputError('CHECKPOINT_GONE', `Checkpoint ${this.id} was deleted.`))
    const copies = [...this.#copies].map(async ([{ service }, copy]) => {
      const checkpoint = await copy.catch(() => undefined)
      if (checkpoint) await service.deleteCheckpoint({ checkpoint })
    })
    await allEnded([...copies, this.#home.service.deleteCheckpoint({ checkpoint: this.id })])
    // Its host has done this, unless it has died.
    if (this.#ticket) await this.#home.transfer?.discard(this.id).catch(() => {})
  }
}
