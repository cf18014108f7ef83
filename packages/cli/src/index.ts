// The public surface of `coppice`. Whatever is exported here is supported for good.
export { CoppiceError, InfraError, InputError } from '@coppice/actor-core'
export {
  type Channel,
  ChannelSet,
  type ChannelSpec,
  type ChannelStore,
  type ChannelUpdate,
  channels,
  defineChannel,
  type StateOf,
} from '@coppice/channel-store'
export { type Checkpoint, defineGraph, type Graph, type GraphEvent, type UpdateOf } from '@coppice/graph'
export {
  type Actor,
  type App,
  type Balance,
  type Budget,
  BudgetExhaustedError,
  type Client,
  defineAgent,
  defineApp,
  defineExecutor,
  type ErrorInfo,
  type ExecutorContext,
  type Handle,
  type Hold,
  type NodeView,
  NonRetryableError,
  type Run,
  type RunEvent,
  type RunResult,
  type RunView,
  type Scope,
  type Settled,
  type SpawnOptions,
  type SpawnResult,
  type StartOptions,
  type StepContext,
  StoppedError,
  type Usage,
  type Verdict,
} from '@coppice/supervisor'
export { type ConnectOptions, connect } from './connect.js'
