import type { PlanNode } from '../format/schema.js'
import type { AttemptRecord } from '../records.js'

const list = (items: readonly string[]) => items.map((item) => `- ${item}`).join('\n')

/** `built` is what its dependencies have delivered. */
export function briefing(node: PlanNode, built: readonly string[]): string {
  const { id, deliverable, touches, done_when, estimated_loc } = node
  return [
    `You are doing one task, "${id}", of a larger plan, in a checkout of its repository. Nobody is there to answer questions.`,
    `When you are done, this must be true:\n${deliverable}`,
    built.length > 0 && `This has been done already, and is in your checkout:\n${list(built)}`,
    touches && (touches.length > 0 ? `Change no file outside these paths:\n${list(touches)}` : 'Change no file.'),
    estimated_loc !== undefined && `The change is expected to be about ${estimated_loc} lines.`,
    `Your work is accepted only if each of these commands exits with status 0 on a clean checkout of it:\n${list(done_when)}`,
    'Leave your work in the working tree. It is committed for you, except for files that git ignores.',
  ]
    .filter(Boolean)
    .join('\n\n')
}

export function feedback({ attempt, faults, gates }: AttemptRecord): string {
  const failed = gates.filter(({ rc }) => rc !== 0)
  return [
    `Attempt ${attempt} was not accepted. Its work is in the working tree. Mend it.`,
    ...faults,
    ...failed.map(
      ({ cmd, rc, tail }) =>
        `This command exited with status ${rc}:\n${cmd}\nThe end of its output:\n${tail || '(none)'}`,
    ),
  ].join('\n\n')
}

export function commitMessage({ id, deliverable }: PlanNode, runId: string): string {
  const [first = ''] = deliverable.trim().split(/\r?\n/)
  const subject = `${id}: ${first}`
  const isWhole = subject.length <= 72 && first === deliverable.trim()
  const top = isWhole
    ? subject
    : `${subject.length > 72 ? `${subject.slice(0, 71).toWellFormed()}…` : subject}\n\n${deliverable.trim()}`
  return `${top}\n\nCoppice-Run: ${runId}\nCoppice-Node: ${id}\n`
}
