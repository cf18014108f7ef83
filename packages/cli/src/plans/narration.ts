// A plan in sentences: each change as it happens, and how it has ended.
import { stripVTControlCharacters } from 'node:util'
import { describeBreakage, type NodeReport, type PlanEvent, type PlanReport, reasonOf } from '@coppice/plans'
import { count, duration, oneLine } from '../output/terminal.js'

const FAILURES_EXPLAINED = 10
const NOTES_SHOWN = 30
const LINES_SHOWN = 8
const LINES_OF_ERROR = 6

/** Test runners end with their totals, so the reason for a failure is further up, on a line like this. */
const ERROR_LINE = /^\s*(error:|\w*Error\b|E {3})/

/** The end of a program's output, and its last error if that is further up. */
function endOf(lines: string[]): string[] {
  const error = lines.findLastIndex((line) => ERROR_LINE.test(line))
  const end = lines.length - LINES_SHOWN
  if (error < 0 || error >= end) return lines.slice(-LINES_SHOWN)
  const until = Math.min(error + LINES_OF_ERROR, end)
  return [...lines.slice(error, until), ...(until < end ? ['…'] : []), ...lines.slice(end)]
}

/** A program's output, as it would have looked in the end: without its colours, or the lines that it wrote over. */
const indented = (text: string) =>
  endOf(stripVTControlCharacters(text).trimEnd().split(/\r?\n/)).map(
    (line) => `    ${line.slice(line.lastIndexOf('\r') + 1).slice(0, 200)}`,
  )

/** Sentences and lists, on one line where each can still be told from the next. */
const inOneLine = (text: string, max: number) =>
  oneLine(
    stripVTControlCharacters(text)
      .replace(/:\n- /g, ': ')
      .replace(/\n- /g, ', ')
      .replace(/(?<![.:\s])\n+/g, '. '),
    max,
  )

function describeStatus({ status, attempts, unchanged }: NodeReport): string {
  if (status !== 'done') return status
  return ['done', attempts.length > 1 && `on attempt ${attempts.length}`, unchanged && 'unchanged']
    .filter(Boolean)
    .join(', ')
}

function sentenceFor(event: PlanEvent): string | undefined {
  switch (event.type) {
    case 'line':
      return event.node && event.value.event === 'node_transition' && event.value.to !== 'ready' && !event.node.kept
        ? describeStatus(event.node)
        : undefined
    case 'attempt': {
      const { converged, attempt } = event.value
      return converged ? undefined : `attempt ${attempt} failed. ${inOneLine(reasonOf(event.value), 600)}`
    }
    case 'outage':
      return `waiting ${duration(event.value.waitMs)}, which uses no attempt. ${oneLine(event.value.message, 600)}`
    case 'messages':
      return `its agent is given ${count(event.value.texts.length, 'message')}.`
    case 'announcement':
      return oneLine(event.value, 600)
    case 'toolchains':
      return `Boxes can read these toolchains of yours: ${oneLine(event.value.join(', '), 600)}`
    case 'final check':
      return `Final check: running ${count(event.value.gates, 'gate')} on a fresh checkout of the result.`
    case 'flake':
      return `a gate failed in the final check, and passed when it was run again: ${oneLine(event.value.cmd)}`
    case 'breakage':
      return oneLine(describeBreakage(event.value), 600)
    case 'revert':
      return 'its work has been taken off the branch.'
  }
}

/** The line that tells of an event, if it is worth one. */
export function narrate(event: PlanEvent): string | undefined {
  const sentence = sentenceFor(event)
  return sentence && (event.node ? `${event.node.id}: ${sentence}` : sentence)
}

function explainFailure({ id, attempts, reason = '', unchanged, branch }: NodeReport, hasBranches: boolean): string[] {
  const { gates = [], said } = attempts.at(-1) ?? {}
  const tail = gates.find(({ rc }) => rc !== 0)?.tail
  return [
    `${id} failed${attempts.length > 0 ? ` after ${count(attempts.length, 'attempt')}` : ''}. ${inOneLine(reason, 900)}`,
    ...(tail ? indented(tail) : []),
    ...(said && !reason.includes(said) ? ['  The agent last said:', ...indented(said)] : []),
    ...(unchanged ? ['  It changed nothing.'] : branch && hasBranches ? [`  Its work is on ${branch}.`] : []),
  ]
}

/** What a reviewer should look at, why nodes failed, and why the run was stopped. */
export function explain({ nodes, stopped }: PlanReport, hasBranches: boolean): string[] {
  const notes = nodes.flatMap(({ id, notes: own }) => own.map((note) => `Note on ${id}: ${oneLine(note, 600)}`))
  // A node that stopped the run has the same reason as the run.
  const failed = nodes.filter(({ status }) => status === 'failed')
  const explained = failed.map((node) => (node.reason === stopped ? { ...node, reason: 'It stopped the run.' } : node))
  return [
    ...notes.slice(0, NOTES_SHOWN),
    ...(notes.length > NOTES_SHOWN ? [`${count(notes.length - NOTES_SHOWN, 'more note')} are in summary.json.`] : []),
    ...explained.slice(0, FAILURES_EXPLAINED).flatMap((node) => explainFailure(node, hasBranches)),
    ...(stopped ? [`The run was stopped. ${stripVTControlCharacters(stopped)}`] : []),
  ]
}

/** "The plan is stuck: 1 done, 1 failed, 1 blocked. …" `state` is what to call a plan that has no outcome yet. */
export function headlineOf(report: PlanReport, state: string, spend: string): string {
  const { outcome, nodes, startedAt, endedAt, activity } = report
  const having = (...statuses: string[]) => nodes.filter(({ status }) => statuses.includes(status))
  const unchanged = having('done').filter((node) => node.unchanged).length
  const tally = [
    `${count(having('done').length)} done`,
    ...Object.entries({
      running: having('running'),
      waiting: having('pending', 'ready'),
      failed: having('failed'),
      blocked: having('blocked'),
    }).flatMap(([word, some]) =>
      some.length > 0 || (outcome && /failed|blocked/.test(word)) ? `${count(some.length)} ${word}` : [],
    ),
  ]
  return [
    `The plan is ${outcome ?? state}: ${tally.join(', ')}.`,
    unchanged > 0 && `${count(unchanged)} of those done ${unchanged === 1 ? 'is' : 'are'} unchanged.`,
    endedAt !== undefined && `It took ${duration(endedAt - startedAt)}.`,
    spend && `Spent: ${spend}.`,
    activity && state === 'running' && `Now ${activity}.`,
  ]
    .filter(Boolean)
    .join(' ')
}
