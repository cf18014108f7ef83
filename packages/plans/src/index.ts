export { plan, planApp } from './agents/plan-agent.js'
export { describeBreakage } from './agents/prompt.js'
export { reasonOf } from './agents/verdict.js'
export { type CheckedPlan, checkPlan, type Problem } from './format/check.js'
export { MAX_PLAN_BYTES, type PlanNode, type PlanSettings, planJsonSchema } from './format/schema.js'
export { languageOf } from './format/source.js'
export { type Capture, capture } from './git/capture.js'
export { Repository } from './git/repository.js'
export { isExclusion, PathSet, problemWithGlob } from './globs.js'
export {
  type AttemptRecord,
  type BoxSettings,
  branchOf,
  DEFAULT_LIMITS,
  type Limits,
  type NodeStatus,
  PLAN_ACTOR,
  PLAN_WORKERS,
  type PlanOutcome,
  type PlanTask,
} from './records.js'
export { DEFAULT_ARCHIVE, isArchive } from './results/archive-files.js'
export { type Archive, readArchive } from './results/archive-reader.js'
export { prepareArchive } from './results/archive-writer.js'
export { type ExportedResults, exportResults } from './results/export-results.js'
export type { PlanEvent } from './results/history.js'
export { PlanReader, PlanSummaries } from './results/reader.js'
export { type NodeReport, type PlanRecord, type PlanReport, type PlanSummary, summarisePlan } from './results/report.js'
export { roundsOf } from './scheduler.js'
export { suggestSetup } from './tools/package-managers.js'
export { type SourceFiles, surveyPrograms } from './tools/programs.js'
export { isCredential, parseVariables, resolveVariables, type Variables } from './tools/variables.js'
