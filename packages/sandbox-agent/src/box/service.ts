import type { Call, Guest } from '../guest/protocol.js'
import type { BackendName, BoxConfig, CriuStatus, SandboxHost } from './box.js'

export interface HostInfo {
  id: string
  backend: BackendName
  isolates: boolean
  /** A host of an earlier version does not say. */
  passedOver?: SandboxHost['passedOver']
}

/** Names a checkpoint that is in the object store, and says what must come out of there. */
export interface CheckpointRef {
  checkpoint: string
  pieces: number
  sha256: string
  /** A config has this name between hosts, which may be of different versions. */
  shape: BoxConfig
  memory: boolean
}

/** What a host does, by ids and plain values, so that it can be called in this process or through NATS alike. */
export interface HostService {
  criuStatus(): Promise<CriuStatus>
  create(config: BoxConfig, call: Call): Promise<string>
  guest(params: { box: string; method: keyof Guest; params: unknown }, call: Call<unknown>): Promise<unknown>
  /** Emits each connection that the box's proxy refuses, for as long as the box lives. */
  refusals(params: { box: string }, call: Call<string>): Promise<void>
  checkpoint(params: { box: string; leaveRunning: boolean; memory: boolean }, call: Call): Promise<string>
  /** With a `shape`, the new box has that config, and the checkpoint's files alone. */
  fork(params: { checkpoint: string; shape?: BoxConfig }, call: Call): Promise<string>
  deleteCheckpoint(params: { checkpoint: string }): Promise<void>
  delete(params: { box: string }): Promise<void>
}

export type Params<Method extends keyof HostService> = Parameters<HostService[Method]>[0]

/** What a host in a cluster does besides. */
export interface TransferService {
  publish(params: { checkpoint: string }, call: Call): Promise<CheckpointRef>
  /** Gives the id that the checkpoint has on this host. */
  fetch(ref: CheckpointRef, call: Call): Promise<string>
}

/** A path that a box has written, made or deleted, as `workspace/…`, `home/…` or `tmp/…`. */
export interface FileChange {
  path: string
  /** Differs whenever the path has been changed again. */
  stamp: string
}

/** A host, as the handles that users hold see it. */
export interface HostConnection {
  info: HostInfo
  service: HostService
  transfer?: TransferService & { discard(checkpoint: string): Promise<void> }
  /** Only a host in this process has it. */
  fileChanges?(box: string): FileChange[] | undefined
  close(): Promise<void>
}

/** The `call` of a method that emits nothing. */
export function withoutEvents(signal: AbortSignal = new AbortController().signal): Call<unknown> {
  return { signal, emit: async () => {} }
}
