import { decodeText } from '@coppice/actor-core'
import { type CheckedPlan, checkPlan, languageOf, MAX_PLAN_BYTES, type Problem } from '@coppice/plans'
import { readBytes } from '../input/text.js'
import { count, oneLine } from '../output/terminal.js'

export async function readPlan(path: string): Promise<CheckedPlan & { bytes: Buffer }> {
  const bytes = await readBytes(path, MAX_PLAN_BYTES)
  return { bytes, ...checkPlan(decodeText(bytes, path), languageOf(path)) }
}

/** As a compiler would put it, so that an editor can jump there. */
export function formatProblem(file: string, { line, column, severity, path, message }: Problem): string {
  return oneLine(`${file}:${line}:${column}: ${severity}: ${path && `${path} `}${message}`, Number.MAX_SAFE_INTEGER)
}

export function refusalOf(file: string, problems: Problem[]): string {
  return `${file} has ${count(problems.filter(({ severity }) => severity === 'error').length, 'error')}.`
}
