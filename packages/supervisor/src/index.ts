export { heartbeat, unowned } from './attempt/ownership.js'
export { FOR_THIS_RUN } from './attempt/records.js'
export { WorkState } from './attempt/work-state.js'
export {
  type Budget,
  DIMENSIONS,
  type Dimension,
  formatUsage,
  type Spent,
  splitBudget,
  toSpent,
  type Usage,
} from './budget/amounts.js'
export type { Balance } from './budget/balance.js'
export { parseBudget } from './budget/parse.js'
export { type Client, createClient } from './client/client.js'
export { type Fleet, surveyFleet } from './client/fleet.js'
export { flagsFrom, flagsToGoOn, isShortOfBudget, optionsLeftBy } from './client/going-on.js'
export { type ListOptions, listRuns, type RunSummary, summariseRuns } from './client/list.js'
export type { EventOptions } from './client/run.js'
export { openRun, type Run, type RunResult } from './client/run.js'
export { continueRun, prepareStart, type Start, type StartOptions, startRun } from './client/start.js'
export type { Chunk, StreamOptions } from './client/stream.js'
export { Cluster } from './cluster.js'
export { applyCommand, commandSchema } from './control/commands.js'
export type { ExecutorUpdate } from './definitions/actor.js'
export { type AgentSpec, defineAgent, defineExecutor, type ExecutorSpec } from './definitions/actor.js'
export { checkSpawnOptions } from './definitions/admission.js'
export { type App, defineApp } from './definitions/app.js'
export type { BestOfNSpec } from './drivers/best-of-n.js'
export { bestOfN } from './drivers/best-of-n.js'
export type { ComputeComparison } from './drivers/equal-compute.js'
export { compareCompute } from './drivers/equal-compute.js'
export type { SearchResult } from './drivers/search-result.js'
export type { Winner } from './drivers/select-winner.js'
export { selectWinner } from './drivers/select-winner.js'
export type { WidenEvidence, WideningSpec } from './drivers/widening.js'
export { type Finding, progressiveWidening, type WidenGate } from './drivers/widening.js'
export { CODE_HEADER, type ErrorInfo } from './error-info.js'
export { BudgetExhaustedError, NonRetryableError, StoppedError } from './errors.js'
export { RunHistory } from './journal/history.js'
export { toJson } from './journal/json.js'
export { JournalReader } from './journal/reader.js'
export { codeWarningsOf, describeLimitWait, describeWait } from './journal/view.js'
export { noteModelCall } from './leaf/once.js'
export type { Stored } from './record/events.js'
export { preview, unpack } from './record/payload.js'
export { checkRunId, runNotFound } from './record/run-record.js'
export { budgetAsBefore, costOf } from './reuse/for-drivers.js'
export { listSchedules, removeSchedule } from './schedules/schedules.js'
export { watchCrypto, watchGlobalSources } from './scope/global-sources.js'
export { cancelAndRemoveRun, removeRun } from './storage/remove.js'
export { exportRun, importRun } from './storage/transfer.js'
export { advance } from './testing/advance.js'
export { checkReplay } from './testing/check-replay.js'
export type { Actor, ExecutorLimit, Intensity, Strategy } from './types/actor.js'
export type {
  Blobs,
  CallHold,
  CallHoldOptions,
  ExecutorContext,
  Hold,
  HoldOptions,
  StepContext,
} from './types/context.js'
export type { RunEvent } from './types/run-event.js'
export type { Schedule, ScheduleOptions } from './types/schedule.js'
export type {
  AskOptions,
  Handle,
  MapOptions,
  Scope,
  ScopeBudget,
  ScopeChannels,
  SpawnRefusal,
  SpawnResult,
  StepOptions,
} from './types/scope.js'
export type { DownReason, Settled, Verdict, Warning } from './types/settled.js'
export type { SpawnOptions } from './types/spawn-options.js'
export type { LimitWait, NodeView, Question, RunStatus, RunView, UnservedWork } from './types/view.js'
export { type AttemptObserver, observer, onRunCounters } from './worker/activity.js'
export { releaseOrphanedNodes, reportDeath } from './worker/deaths.js'
export { describeStuck, Heartbeat } from './worker/heartbeat.js'
export { leaseFromEnvironment } from './worker/lease-length.js'
export { checkRedisSettings } from './worker/redis-settings.js'
export { liveWorkers } from './worker/stuck-notes.js'
export type { Isolator } from './worker/work-claimer.js'
export { Worker } from './worker/worker.js'
export { canTake, ROLES, type Role, type WorkerInfo, workerName, worksFor } from './worker/worker-info.js'
