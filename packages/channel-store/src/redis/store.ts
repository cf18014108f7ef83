import type { ChannelSpec, ChannelUpdate, NameOf, StateOf, ValueOf } from '../channel.js'

/** Channels in Redis, shared by every process that opens the same name. Each call is atomic. */
export interface ChannelStore<Spec extends ChannelSpec = ChannelSpec> {
  /** Rejects with `STALE_STEP`, `UNKNOWN_CHANNEL`, `INVALID_CONCURRENT_UPDATE` or `INVALID_VALUE`, having changed nothing. */
  apply(update: ChannelUpdate<Spec>): Promise<void>
  /** `undefined` while the channel is unset. */
  get<Name extends NameOf<Spec>>(name: Name): Promise<ValueOf<Spec[Name]> | undefined>
  /** Only barriers, and kinds that say so, can be unready. */
  isReady(name: NameOf<Spec>): Promise<boolean>
  /** Every channel that is set, bar the untracked ones. */
  snapshot(): Promise<StateOf<Spec>>
  /** Waits until the channel is ready, and gives its value. */
  whenReady<Name extends NameOf<Spec>>(
    name: Name,
    options?: { signal?: AbortSignal },
  ): Promise<ValueOf<Spec[Name]> | undefined>
  /** Each channel that is set, and then each that changes. A slow reader gets the latest value, not every one between. */
  watch(options?: { names?: NameOf<Spec>[]; signal?: AbortSignal }): AsyncIterableIterator<ChannelChange<Spec>>
  /** Starts over from a snapshot, at `step`, with no conflicts and no ids on record. */
  restore(snapshot: StateOf<Spec>, options?: { step?: number }): Promise<void>
  /** Removes the channels from Redis. */
  delete(): Promise<void>
}

/** A channel's new value, from `watch`. It is `undefined` if the channel has been cleared. */
export type ChannelChange<Spec extends ChannelSpec> = {
  [Name in NameOf<Spec>]: { name: Name; value: ValueOf<Spec[Name]> | undefined }
}[NameOf<Spec>]
