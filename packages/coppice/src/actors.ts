// `coppice/actors`: the actor layer by itself.

export type { ActorSystemOptions } from '@coppice/actor-core'
export {
  type ActorRef,
  type ActorSpec,
  type ActorStore,
  type ActorSystem,
  type Address,
  type Lease,
  openActorStore,
  openActorSystem,
} from '@coppice/actor-core'
