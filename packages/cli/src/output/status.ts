import {
  canTake,
  codeWarningsOf,
  formatUsage,
  type NodeView,
  type RunView,
  type WorkerInfo,
  worksFor,
} from '@coppice/supervisor'
import { formatNodeSpend, formatSpend } from './spend.js'
import { count, duration, oneLine } from './terminal.js'
import { tally } from './tree.js'

const QUESTIONS_SHOWN = 5

const WARNINGS_SHOWN = 10

const SHORT_OF_MONEY = ['CALL_REFUSED', 'SPAWN_REFUSED', 'OUTPUT_TRUNCATED']

/** A node that is done may still have been refused something on the way. */
function describeWarnings({ nodes }: RunView): string {
  const warned = nodes.flatMap(({ settled }) =>
    settled?.status === 'done' && settled.warnings ? [settled.warnings] : [],
  )
  const short = warned.filter((warnings) => warnings.some(({ code }) => SHORT_OF_MONEY.includes(code))).length
  const others = warned.length - short
  const cutShort = short > 0 ? `; ${count(short, 'node')} ended as done, but had too little budget for some work` : ''
  return others > 0 ? `${cutShort}; ${count(others, 'node')} with a warning` : cutShort
}

function describeReuse({ from, nodes }: RunView): string {
  if (!from) return ''
  const reused = nodes.filter(({ settled }) => settled?.status === 'done' && settled.reused).length
  const saved = formatSpend(from.saved)
  return `; reused ${reused === 0 && saved ? 'steps' : count(reused, 'node')} of ${from.id}${saved && `, which saved ${saved}`}`
}

/** "run-1 running: 3 running, 120 done; spent 30 of 100 tokens" */
export function headline(view: RunView): string {
  const root = view.nodes[0] as NodeView
  const took = root.settledAt === undefined ? '' : ` in ${duration(root.settledAt - root.spawnedAt)}`
  const spend = formatNodeSpend(root)
  return `${view.id} ${view.status}${took}: ${count(view.nodes.length, 'node')} (${tally(view.nodes)})${spend && `; spent ${spend}`}${describeReuse(view)}${describeWarnings(view)}`
}

function placeholderFor({ type, enum: choices }: Record<string, unknown> = {}): string {
  if (Array.isArray(choices)) return oneLine(choices.join('|'), 200)
  return (
    { boolean: 'yes|no', number: 'NUMBER', integer: 'NUMBER', string: 'TEXT', object: 'JSON', array: 'JSON' }[
      String(type)
    ] ?? 'VALUE'
  )
}

export const noWorker = (again = 'coppice worker APP') => `No live worker serves this run. To go on: ${again}`

function explainPause({ id, paused }: RunView, isServed: boolean): string[] {
  if (!paused) return []
  if (paused.cause === 'operator') return [`Paused. To go on: coppice resume ${id}`]
  // Where no worker is left, the command that brings them back lifts this pause too.
  if (paused.cause === 'interrupt') return [isServed ? `Interrupted. To go on: coppice resume ${id}` : 'Interrupted.']
  const amounts = Object.keys(paused.shortfall ?? {}).map((dimension) => `${dimension}=AMOUNT`)
  return [
    `Paused: the budget is ${formatUsage(paused.shortfall ?? {})} short. To go on: coppice topup ${id} ${amounts.join(',')}`,
  ]
}

export function explainDivergence({ id, actor, diverged }: NodeView, again?: string): string {
  const remedy = again
    ? `Put back the code that began this run, or put the change behind scope.patched, and run: ${again}`
    : 'Start a worker with the code that began this run, and it goes on.'
  return (
    `REPLAY_DIVERGED: the code of ${oneLine(actor)} (#${id}) no longer matches its journal: ${oneLine(diverged?.message ?? '', 600)}. ` +
    `Nothing is lost. ${remedy}`
  )
}

export const codeWarnings = (view: RunView) =>
  codeWarningsOf(view)
    .slice(0, WARNINGS_SHOWN)
    .map((warning) => `Warning: ${oneLine(warning, 1_000)}`)

/**
 * Whatever keeps a run from moving, and what to do about it. `workers` is left out while some may be starting.
 * `again` is the command that continues a local run.
 */
export function notices(view: RunView, workers: WorkerInfo[] | undefined, again: string | undefined): string[] {
  if (view.status === 'done' || view.status === 'down') return []
  const serving = workers?.filter((worker) => worksFor(worker, view.id))
  const lines = [
    ...explainPause(view, serving?.length !== 0),
    ...view.nodes
      .filter(({ diverged }) => diverged)
      .slice(0, 3)
      .map((node) => explainDivergence(node, again)),
  ]

  for (const { id, node, question, schema, until } of view.questions.slice(0, QUESTIONS_SHOWN)) {
    const by = until ? ` by ${new Date(until).toISOString()}` : ''
    lines.push(
      `#${node} asks: ${oneLine(question, 1_000)}  To answer${by}: coppice answer ${view.id} ${id} ${placeholderFor(schema)}`,
    )
  }
  if (view.questions.length > QUESTIONS_SHOWN) {
    lines.push(`${count(view.questions.length - QUESTIONS_SHOWN, 'more question')}: coppice show ${view.id} --json`)
  }

  const busy = new Set(view.nodes.map(({ worker }) => worker))
  for (const { name, stuck, roles } of serving ?? []) {
    if (stuck && (busy.has(name) || roles.includes('supervisor') || view.nodes.some(({ state }) => state === 'queued')))
      lines.push(
        oneLine(
          `The worker ${name} ${stuck}. Nothing else on it runs until that code returns. It is ended at its node's deadline or timeout; after a cancel, once it has blocked for 90 s.`,
          500,
        ),
      )
  }

  if (serving?.length === 0) return [...lines, noWorker(again)]
  if (serving && !serving.some(({ roles }) => roles.includes('supervisor'))) {
    lines.push('No live supervisor serves this run. Start one: coppice worker APP --role supervisor')
  }
  // The journal may not know yet of a worker that has just come.
  const unserved = view.unserved.filter((work) => serving?.every((worker) => !canTake(worker, view.id, work)))
  for (const { kind, actor, placement } of unserved) {
    const remedy = placement?.some((label) => label.startsWith('coppice.plans='))
      ? 'Start "coppice worker graph.json" with this version of Coppice. An earlier one is given no plans.'
      : placement?.some((label) => label.startsWith('coppice.protocol='))
        ? 'It needs a worker of this version of Coppice. Those that serve it are of an earlier one.'
        : placement
          ? `Start one with ${placement.map((label) => `--label ${label}`).join(' ')}.`
          : `List it in the app's actors, and start a worker with the ${kind === 'agent' ? 'scope' : 'executor'} role.`
    lines.push(oneLine(`No live worker serves the ${kind} "${actor}". ${remedy}`, 1_000))
  }
  return lines
}
