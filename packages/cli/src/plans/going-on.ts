// What a plan's run takes from the one that it goes on from.
import { resolve } from 'node:path'
import { isDeepStrictEqual } from 'node:util'
import { decodeText, InputError } from '@coppice/actor-core'
import {
  type BoxSettings,
  checkPlan,
  languageOf,
  PathSet,
  PLAN_ACTOR,
  type PlanHistory,
  PlanReader,
  type PlanSettings,
  type PlanTask,
  type TakeOver,
} from '@coppice/plans'
import { type Cluster, optionsLeftBy, RunHistory, type StartOptions } from '@coppice/supervisor'
import { count, oneLine } from '../output/terminal.js'
import { flagOf, type PlanFlags } from './flags.js'

const NODES_LISTED = 40

export async function openOldRun(cluster: Cluster, id: string) {
  const record = cluster.record(id)
  const { actor } = await record.state()
  if (actor !== PLAN_ACTOR)
    throw new InputError('INVALID_OPTION', `Run "${id}" was not started from a plan, so a plan cannot go on from it.`)
  const left = await optionsLeftBy(record)
  return { left, history: await new PlanReader(new RunHistory(record)).history(), blobs: record.blobs }
}

const withoutGaps = <Fields extends object>(fields: Fields) =>
  Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== undefined)) as Fields

/** The settings in a plan's file that are not as they were in the old run's, which a flag may have overridden then. */
function editedSettings(now: PlanSettings, { snapshot, extension = '' }: PlanTask): PlanSettings {
  const { settings: before = {} } = checkPlan(decodeText(snapshot, 'The plan'), languageOf(extension))
  return Object.fromEntries(
    Object.entries(now).filter(([name, value]) => !isDeepStrictEqual(value, before[name as keyof PlanSettings])),
  )
}

function flagsOf({ site, limits, home }: PlanTask): PlanFlags {
  const { agent, model, prices = {}, env = {}, mounts, setup, sandbox, network, protect, registryCredentials } = site
  return {
    ...(typeof agent === 'string' ? { agent, model } : { agentCmd: agent.command }),
    price: Object.entries(prices).map(
      ([name, { input, output }]) => `${name}=${input.toFixed(12)}/${output.toFixed(12)}`,
    ),
    env: Object.entries(env).map(([name, value]) => (value === null ? name : `${name}=${value}`)),
    ...{ mount: mounts, setup, sandbox, network, protect, registryCredentials },
    ...{ image: site.image, allowNet: site.allowNet },
    ...limits,
    repo: home.repo,
    archive: home.archive,
  }
}

/** A flag comes first; then a setting in the file that has been edited; and then what the old run had. */
export function inherit(
  given: { flags: PlanFlags; options: StartOptions; inFile: PlanSettings },
  old: PlanTask,
  left: StartOptions,
) {
  const { budget, ...edited } = editedSettings(given.inFile, old)
  const before = flagsOf(old)
  const newer: PlanFlags = { ...edited, ...withoutGaps(given.flags) }
  if (given.flags.agentCmd !== undefined) Object.assign(newer, { agent: undefined, model: given.flags.model })
  // One agent's model means nothing to another.
  const isOtherAgent = newer.agentCmd !== undefined || (newer.agent ?? before.agent) !== before.agent
  if (newer.allowNet) before.network = false
  if (newer.network || newer.sandbox === 'process') before.allowNet = undefined
  if (newer.sandbox && newer.sandbox !== 'docker') before.image = undefined
  const { from: _, ...options } = withoutGaps(given.options)
  return {
    flags: { ...before, ...(isOtherAgent && { agent: undefined, agentCmd: undefined, model: undefined }), ...newer },
    options: { ...left, ...options, budget: { ...left.budget, ...budget, ...options.budget } },
    inFile: {},
  }
}

const LISTS = ['mount', 'env', 'price', 'protect', 'allowNet'] as const

/** A flag that can be repeated replaces the old run's whole list, which someone who adds to it may not expect. */
export function warningsOfDropped(flags: PlanFlags, old: PlanTask): string[] {
  const before = flagsOf(old)
  return LISTS.flatMap((list) => {
    const nameOf = (item: string) =>
      list === 'mount' ? resolve(item) : list === 'env' || list === 'price' ? item.replace(/=.*/s, '') : item
    const given = flags[list]?.map(nameOf)
    const dropped = before[list]?.map(nameOf).filter((name) => given && !given.includes(name)) ?? []
    if (dropped.length === 0) return []
    return `Warning: ${flagOf(list)} replaces the old run's list, so this run lacks ${oneLine(dropped.join(', '), 1_000)}. To keep that, give it again.`
  })
}

/** A limit that is inherited may have nothing left, and every node would then fail at once. */
export function requireMoneyLeft(
  from: string,
  { budget = {} }: StartOptions,
  given: StartOptions,
  agent: BoxSettings['agent'],
): void {
  const needed = [
    'iterations',
    'deadlineMs',
    ...(typeof agent === 'string' ? (['usd', 'tokens'] as const) : []),
  ] as const
  const spent = needed.find((name) => budget[name] === 0 && given.budget?.[name] === undefined)
  if (spent)
    throw new InputError(
      'INVALID_BUDGET',
      `Run "${from}" has no ${spent} left to go on with. Give more: --budget ${spent}=AMOUNT`,
    )
}

function warningsOf(
  { reasons, editedByUser, missing }: TakeOver,
  { report, reverts }: PlanHistory,
  { nodes, site }: PlanTask,
): string[] {
  const [planned, protect] = [new Map(nodes.map((node) => [node.id, node])), new PathSet(site.protect ?? [])]
  const merged = report.nodes.filter(({ id, commits }) => commits.length > 0 && !reverts.has(id))
  const dropped = merged.filter(({ id }) => !planned.has(id)).map(({ id }) => id)
  const broken = merged.filter(({ id, status }) => reasons.has(id) && status === 'failed').map(({ id }) => id)
  const undone = [...editedByUser].flatMap(([id, paths]) => {
    const touches = new PathSet(planned.get(id)?.touches)
    const forbidden = paths.filter((path) => protect.has(path) || !touches.has(path))
    return forbidden.length > 0
      ? `${id} may not change ${oneLine(forbidden.join(', '))}, so that part of your commits on its branch is left out. Commit it on ${report.branch}.`
      : []
  })
  return [
    dropped.length > 0 && `the plan no longer has ${oneLine(dropped.join(', '))}, whose work stays on the branch.`,
    broken.length > 0 &&
      `the work of ${oneLine(broken.join(', '))} failed the final check, and is still on the branch. If its repair is outside a node's "touches", widen those, or make it yourself on ${report.branch}.`,
    ...undone,
    missing > 0 &&
      `it will not see ${count(missing, 'commit')} of your current branch. If it should, merge that into ${report.branch} first.`,
  ].flatMap((warning) => (warning ? `Warning: ${warning}` : []))
}

export function describeTakeOver(taken: TakeOver, old: PlanHistory, task: PlanTask): string[] {
  const { from, reasons, added } = taken
  const drafts = new Map(
    from.drafts.map(({ id, conflicts }) => [
      id,
      ` It continues from its last work${conflicts.length > 0 ? `, which conflicts in ${oneLine(conflicts.join(', '))}` : ''}.`,
    ]),
  )
  const runs = [...reasons].map(([id, why]) => `  ${id} runs: ${why}.${drafts.get(id) ?? ''}`)
  const kept = from.kept.map(({ id }) => id)
  return [
    `It goes on from ${from.id}, and keeps ${count(kept.length, 'node')}${kept.length > 0 ? `: ${oneLine(kept.join(', '), 1_000)}` : ''}.`,
    ...runs.slice(0, NODES_LISTED),
    ...(runs.length > NODES_LISTED ? [`  and ${count(runs.length - NODES_LISTED, 'more node')}`] : []),
    ...(added > 0 ? [`It keeps ${count(added, 'commit')} that ${from.id} did not make.`] : []),
    ...warningsOf(taken, old, task),
  ]
}
