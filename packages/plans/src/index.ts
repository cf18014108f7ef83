export { plan } from './agents/plan-agent.js'
export { describeBreakage } from './agents/prompt.js'
export { reasonOf } from './agents/verdict.js'
export { planApp } from './app.js'
export { realPathOf } from './boxes/environment.js'
export { hostForPlan } from './boxes/workspace-cache.js'
export { type CheckedPlan, checkPlan, type Problem } from './format/check.js'
export { MAX_PLAN_BYTES, type PlanNode, type PlanSettings, planJsonSchema } from './format/schema.js'
export { fencedPlanIn, languageOf } from './format/source.js'
export { type Capture, capture } from './git/capture.js'
export { Repository } from './git/repository.js'
export { isExclusion, PathSet, problemWithGlob } from './globs.js'
export { type TakeOver, takeOver } from './going-on/take-over.js'
export { type PlannerResult, type PlannerTask, planner } from './planner/planner-agent.js'
export {
  type AttemptRecord,
  type BoxSettings,
  branchOf,
  DEFAULT_LIMITS,
  type Limits,
  type NodeStatus,
  PLAN_ACTOR,
  PLAN_WORKERS,
  PLANNER_ACTOR,
  type PlanOutcome,
  type PlanTask,
  type ToolCheck,
} from './records.js'
export { DEFAULT_ARCHIVE, isArchive, REPORT_FILE } from './results/archive-files.js'
export { type Archive, readArchive } from './results/archive-reader.js'
export { prepareArchive } from './results/archive-writer.js'
export { type ExportedResults, exportResults } from './results/export-results.js'
export type { PlanEvent, PlanHistory } from './results/history.js'
export { PlanReader, PlanSummaries } from './results/reader.js'
export {
  type NodeReport,
  type PlanRecord,
  type PlanReport,
  type PlanSummary,
  ranOutOfBudget,
  summarisePlan,
  type TranscriptPart,
} from './results/report.js'
export { headingOf } from './results/transcript.js'
export { roundsOf } from './scheduler.js'
export type { Instruction } from './steering.js'
export { suggestSetup } from './tools/package-managers.js'
export { type SourceFiles, surveyPrograms } from './tools/programs.js'
export { isCredential, PROVIDER_KEY_NAME, parseVariables, resolveVariables, type Variables } from './tools/variables.js'
