import { type CheckedPlan, checkPlan, MAX_PLAN_BYTES, type Problem } from '@coppice/plans'
import { decodeText, readBytes } from '../input/text.js'
import { count, oneLine } from '../output/terminal.js'

export async function readPlan(path: string): Promise<CheckedPlan & { bytes: Buffer }> {
  const bytes = await readBytes(path, MAX_PLAN_BYTES)
  return { bytes, ...checkPlan(decodeText(bytes, path), /\.ya?ml$/i.test(path) ? 'yaml' : 'json') }
}

/** As a compiler would put it, so that an editor can jump there. */
export function formatProblem(file: string, { line, column, severity, path, message }: Problem): string {
  return oneLine(`${file}:${line}:${column}: ${severity}: ${path && `${path} `}${message}`, Number.MAX_SAFE_INTEGER)
}

export function refusalOf(file: string, problems: Problem[]): string {
  return `${file} has ${count(problems.filter(({ severity }) => severity === 'error').length, 'error')}.`
}
