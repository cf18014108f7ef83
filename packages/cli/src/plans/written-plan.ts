// How `coppice plan` ends: it writes the plan's file, and shows what is in it.
import { readFileSync, writeFileSync } from 'node:fs'
import { relative } from 'node:path'
import { hasCode } from '@coppice/actor-core'
import type { PlanNode, PlannerResult, PlannerTask } from '@coppice/plans'
import { type RunEnding, reportResult } from '../commands/following.js'
import { commandLine } from '../local/run-files.js'
import { formatSpend } from '../output/spend.js'
import { print, printJson } from '../output/stdout.js'
import { count, escapeForTerminal, oneLine } from '../output/terminal.js'
import { formatProblem } from './file.js'

const say = (line: string) => console.error(escapeForTerminal(line))

/** A file may have appeared since the agent began. The plan has been paid for, and then goes beside that. */
function writeTo(path: string, text: string, force: boolean | undefined, copy = 1): string {
  const target = copy === 1 ? path : path.replace(/\.\w+$/, (extension) => `.${copy}${extension}`)
  try {
    writeFileSync(target, text, { flag: force ? 'w' : 'wx' })
  } catch (error) {
    if (!hasCode(error, 'EEXIST')) throw error
    if (readFileSync(target, 'utf8') !== text) return writeTo(path, text, force, copy + 1)
  }
  return relative('.', target)
}

/** The gates that pass before any work. Nothing is known if the gates could not be run. */
function passingIn({ gates }: PlannerResult): Set<string> {
  const results = Array.isArray(gates) ? gates : []
  const failing = new Set(results.flatMap(({ cmd, rc }) => (rc === 0 ? [] : cmd)))
  return new Set(results.flatMap(({ cmd }) => (failing.has(cmd) ? [] : cmd)))
}

function describeNode({ id, deliverable, depends_on, touches, done_when }: PlanNode, passing: Set<string>): string[] {
  return [
    '',
    `${id}${depends_on.length > 0 ? `, after ${depends_on.join(', ')}` : ''}`,
    `  ${oneLine(deliverable, 600)}`,
    `  touches: ${touches ? oneLine(touches.join(', '), 600) : 'anything'}`,
    ...done_when.map(
      (gate) =>
        `  gate: ${oneLine(gate, 600)}${passing.has(gate) ? '  (already passes, so it proves nothing new)' : ''}`,
    ),
  ]
}

function runCommandFor(file: string, { site }: PlannerTask, { settings }: PlannerResult): string {
  const { agent, model, sandbox, image, setup, mounts, env = {}, network, allowNet = [], repo } = site
  const flags = Object.entries({
    model,
    sandbox,
    image,
    setup,
    repo: relative(repo?.path ?? '.', '.').startsWith('..') ? repo?.path : undefined,
  })
  return commandLine([
    ...['run', file, ...(typeof agent === 'string' ? ['--agent', agent] : ['--agent-cmd', agent.command])],
    ...flags.flatMap(([name, value]) => (value === undefined ? [] : [`--${name}`, value])),
    ...mounts.flatMap((path) => ['--mount', path]),
    ...Object.entries(env).flatMap(([name, value]) => ['--env', value === null ? name : `${name}=${value}`]),
    ...allowNet.flatMap((host) => ['--allow-net', host]),
    ...(network ? ['--network'] : []),
    ...(settings?.budget ? [] : ['--budget', 'usd=20']),
  ])
}

export async function deliverPlan(
  ending: RunEnding,
  task: PlannerTask,
  { force, json }: { force?: boolean; json?: boolean },
): Promise<number> {
  const { result } = ending
  if (result.status === 'down') return reportResult(ending, json)
  const written = result.out as PlannerResult
  const { text, nodes, settings = {}, problems, trouble, gates } = written
  const { runId, spent } = result
  const file = nodes && writeTo(task.out, text.endsWith('\n') ? text : `${text}\n`, force)
  const passing = passingIn(written)
  if (text) for (const problem of problems) say(formatProblem(file ?? 'the draft', problem))
  if (json)
    await printJson({ ok: file !== undefined, runId, spent, file, problems, nodes, alreadyPassing: [...passing] })
  if (trouble) say(`Warning: the agent did not finish normally. ${trouble}`)
  if (!file || !nodes) {
    say(`The agent wrote no valid plan, so no file was written. To read what it did: coppice logs ${runId}`)
    if (text && !json) await print(escapeForTerminal(text))
    return 1
  }

  const top = Object.entries(settings).map(([name, value]) =>
    oneLine(`${name}: ${typeof value === 'string' ? value : JSON.stringify(value)}`, 100_000),
  )
  if (!json)
    await print(
      [
        `Wrote ${oneLine(file)}: ${count(nodes.length, 'node')}.`,
        ...top,
        ...nodes.flatMap((node) => describeNode(node, passing)),
        '',
      ].join('\n'),
    )
  const unproven = nodes.filter(({ done_when }) => done_when.every((gate) => passing.has(gate))).map(({ id }) => id)
  if (unproven.length > 0)
    say(
      `Warning: every gate of ${oneLine(unproven.join(', '), 600)} already passes. Add one that fails until the work is done.`,
    )
  const why = typeof gates === 'string' ? gates : gates?.find(({ isSetup }) => isSetup)?.tail
  if (why !== undefined) say(`Warning: the gates could not be tried. ${why}`)
  say(
    `Spent: ${formatSpend(spent) || 'nothing'}. The plan has not been started. Read it, and then: ${runCommandFor(file, task, written)}`,
  )
  return 0
}
