import { InputError } from '@coppice/actor-core'
import type { BackendName, BoxConfig } from '../box/box.js'
import type { FileChange } from '../box/service.js'
import type { Snapshot } from '../host/snapshot.js'

/** The folders that a box can write: their names in its `files`, and where an isolated box sees them. */
export const WRITABLE = { workspace: '/workspace', home: '/home/box', tmp: '/tmp', shm: '/dev/shm' }

/** Where one box is on its host. */
export interface BoxPaths {
  id: string
  config: BoxConfig
  /** All that belongs to the box is beneath this. A backend may keep files of its own here. */
  path: string
  files: string
  /** The init starts in this folder, and finds its host's socket there. */
  link: string
}

/** Where a backend keeps the files of its boxes and checkpoints. */
export interface BoxFiles {
  create(paths: BoxPaths, signal: AbortSignal): Promise<void>
  /** A box that shares the checkpoint's files needs them for all its life. */
  createFrom(paths: BoxPaths, snapshot: Snapshot, signal: AbortSignal): Promise<'shared' | 'copied'>
  /** The box is frozen. With `mayMove`, nothing will write its files again, so the checkpoint may take them. */
  save(paths: BoxPaths, snapshot: Snapshot, signal: AbortSignal, mayMove: boolean): Promise<void>
  /** How `files` differs from the checkpoint that the box started from, if that is quick to tell. */
  changes?(paths: BoxPaths): FileChange[] | undefined
  /** Puts all of a checkpoint's files in its folder, from where they can go to another host. */
  export(snapshot: Snapshot): Promise<void>
}

/** The memory of a fork that runs already, and still reads from its checkpoint. */
export interface LoadingMemory {
  /** Rejects if some of it is lost. */
  loaded: Promise<void>
  /** While this is true, nothing has been lost. */
  isServing(): boolean
}

/** A way to run a box's init. */
export interface Backend {
  readonly name: BackendName
  readonly isolates: boolean
  /** Its boxes may be on another machine than their host. */
  readonly runsElsewhere?: true
  readonly files: BoxFiles
  /** Throws if it cannot give a box all that its config asks for. */
  check(config: BoxConfig): void
  start(paths: BoxPaths, signal: AbortSignal): Promise<void>
  /** Says what is known of an init that has ended. */
  causeOfDeath(paths: BoxPaths): string | undefined
  /** `groups` are the process groups of a box that is not isolated. */
  freeze(paths: BoxPaths, groups: number[]): Promise<void>
  thaw(paths: BoxPaths): Promise<void>
  /** Resolves when none of the box's processes is left. It may be frozen, dead, or never have started. */
  stop(paths: BoxPaths): Promise<void>
  /** Says why `dump` and `restore` are not worth a try. */
  whyNoMemory(): string | undefined
  /** Saves the memory of a frozen box, and leaves it frozen. */
  dump(paths: BoxPaths, folder: string, signal: AbortSignal): Promise<void>
  restore(paths: BoxPaths, folder: string, signal: AbortSignal): Promise<LoadingMemory | undefined>
  /** Stops whatever it does beside its boxes. */
  close?(): Promise<void>
}

/** The keys of a spec that not every backend can give, and those that can. */
const GIVEN_BY = {
  limits: ['runc', 'docker'],
  root: ['runc', 'bubblewrap'],
  allowNet: ['runc', 'bubblewrap', 'docker'],
  image: ['docker'],
  install: ['docker'],
} satisfies Partial<Record<keyof BoxConfig, BackendName[]>>

/** A key of this config that a backend cannot give, if there is one. */
export function unmetBy(backend: BackendName, config: BoxConfig): keyof typeof GIVEN_BY | undefined {
  const asked = { ...config, limits: Object.values(config.limits ?? {}).some(Boolean) }
  const names = Object.keys(GIVEN_BY) as (keyof typeof GIVEN_BY)[]
  return names.find((name) => asked[name] && !GIVEN_BY[name].some((able) => able === backend))
}

/** A box never silently goes without something that it asked for. */
export function refuseUnmet(backend: BackendName, config: BoxConfig): void {
  const name = unmetBy(backend, config)
  if (!name) return
  const able = GIVEN_BY[name].join(' or ')
  throw new InputError('INVALID_OPTION', `The ${backend} backend cannot give a box "${name}". That needs ${able}.`)
}

export function withoutMemory(backend: BackendName): Pick<Backend, 'whyNoMemory' | 'dump' | 'restore'> {
  const whyNoMemory = () => `The ${backend} backend cannot save a box's memory.`
  const refuse = () => Promise.reject(new InputError('CANNOT_FORK', whyNoMemory()))
  return { whyNoMemory, dump: refuse, restore: refuse }
}
