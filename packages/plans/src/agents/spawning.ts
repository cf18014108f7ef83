import type { Scope } from '@coppice/supervisor'
import { PLAN_WORKERS, type RecordedSteps } from '../records.js'

/** The options of every spawn in a plan. */
export const labelled = (label: string) => ({ label, placement: PLAN_WORKERS })

export function record<Name extends keyof RecordedSteps>(
  scope: Scope,
  name: Name,
  value: RecordedSteps[Name],
): Promise<RecordedSteps[Name]> {
  return scope.step(name, () => value)
}

/**
 * False while an agent replays what the first release recorded. That judged by the gates alone, and its tasks had fewer
 * fields. A replay must make the same calls with the same tasks, prompts included, so each difference stands behind this.
 */
export const hasCurrentRules = (scope: Scope) => scope.patched('agent failures count')
