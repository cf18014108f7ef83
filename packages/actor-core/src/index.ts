export type { ActorRef, ActorSpec } from './actors/actor.js'
export { type Address, checkNamespace, DEFAULT_NAMESPACE, fromToken, toToken } from './actors/address.js'
export { readEnvelope } from './actors/envelope.js'
export type { ActorSystemOptions } from './actors/system.js'
export { type ActorSystem, actorSystemOn, openActorSystem } from './actors/system.js'
export { BlobStore, blobId, blobLength, type WriteFields } from './blobs.js'
export { preloadClients } from './connections/clients.js'
export { Bus, type Delivery } from './connections/nats.js'
export type { Bucket } from './connections/objects.js'
export {
  connectRedis,
  duplicateConnection,
  OLDEST_REDIS,
  type Redis,
  redisTooOld,
  Script,
  serverInfo,
  untilAccepted,
  whyNotWritable,
  withRetry,
} from './connections/redis.js'
export { findKeys, shardsOf } from './connections/redis-client.js'
export { decodeText } from './decode-text.js'
export { CoppiceError, hasCode, InfraError, InputError, messageOf } from './errors.js'
export { toJsonSchema } from './json-schema.js'
export { holdLease, type Lease } from './leases/lease.js'
export { type LeaseSnapshot, LeaseTable } from './leases/table.js'
export { createLogger, type Logger } from './log.js'
export { readLua } from './lua.js'
export { fingerprintsOf } from './parts.js'
export { canExecute, findProgram, isManaged, spawnManaged } from './programs.js'
export { functionSchema, parse, type Schema, standardSchema, validate } from './schema.js'
export { withSocketPath } from './socket-path.js'
export { type ActorStore, openActorStore } from './store.js'
export { isAtLeast, withCommas } from './text.js'
export { spawnTied, spawnTiedToParent, type TiedProcess } from './tied-process.js'
export { AsyncEvent, endsWithin, MAX_TIMER_MS, unlessAborted } from './timers.js'
export { warnOfUnknownKeys } from './unknown-keys.js'
export { decodeValue, encodeValue } from './values/codec.js'
export { formatPath } from './values/path.js'
