import { inspect } from 'node:util'
import { CoppiceError } from '@coppice/actor-core'
import type { Actor, ErrorInfo, Scope } from '@coppice/supervisor'
import { ENTRY, type GraphBranch, type GraphEntry, type Pairs } from './checkpoint.js'
import { type GraphNodeOptions, type GraphStructure, structureOf } from './definition.js'

export type Ended = GraphBranch & { error?: ErrorInfo | Error }

export function isUpdate(value: unknown): value is object | null | undefined {
  if (Array.isArray(value)) return value.every((pair) => Array.isArray(pair) && pair.length === 2)
  return value === undefined || value === null || [Object.prototype, null].includes(Object.getPrototypeOf(value))
}

/** An update as pairs. A key whose value is `undefined` writes nothing. */
export function toPairs(update: unknown, what: string): Pairs {
  if (!isUpdate(update)) {
    const shown = inspect(update, { depth: 0, maxStringLength: 80 })
    throw new CoppiceError('INVALID_VALUE', `${what} is ${shown}, and not an object of channel names and values.`)
  }
  return Array.isArray(update) ? update : Object.entries(update ?? {}).filter(([, value]) => value !== undefined)
}

function taskOf(
  structure: GraphStructure,
  actor: Actor,
  branch: GraphBranch,
  state: () => Record<string, unknown>,
): unknown {
  const inner = structureOf(actor)
  if (!inner) return 'input' in branch ? branch.input : state()
  const shared = Object.keys(inner.channels).filter((name) => Object.hasOwn(structure.channels, name))
  const update = toPairs(branch.input, `The input of ${branch.node}`)
  const entry: GraphEntry = {
    shared,
    update,
    state: Object.fromEntries(Object.entries(state()).filter(([name]) => shared.includes(name))),
  }
  return { [ENTRY]: entry }
}

async function runNode(
  scope: Scope,
  structure: GraphStructure,
  node: string,
  branches: Ended[],
  state: () => Record<string, unknown>,
): Promise<void> {
  const { run, waitFor: _, ...options } = structure.nodes.get(node) as GraphNodeOptions
  const tasks = branches.map((branch) => taskOf(structure, run, branch, state))
  // `map` throws only if every branch is down.
  const ends = await scope.map(run as Actor<unknown>, tasks, { ...options, label: node }).catch((error: Error) => error)
  for (const [index, branch] of branches.entries()) {
    const end = Array.isArray(ends) ? ends[index] : undefined
    try {
      if (end?.status === 'done') branch.writes = toPairs(end.out, `The output of node "${node}"`)
      else branch.error = end?.error ?? (ends as Error)
    } catch (error) {
      branch.error = error as Error
    }
  }
}

/** Runs the branches that have not run yet, side by side. A failure stops no sibling: their work is paid for. */
export async function runBranches(
  scope: Scope,
  structure: GraphStructure,
  next: GraphBranch[],
  readState: () => Record<string, unknown>,
): Promise<Ended[]> {
  let state: Record<string, unknown> | undefined
  const branches: Ended[] = next.map((branch) => ({ ...branch }))
  const toRun = branches.filter(({ writes }) => !writes)
  await Promise.all(
    [...new Set(toRun.map(({ node }) => node))].map((node) =>
      runNode(
        scope,
        structure,
        node,
        toRun.filter((branch) => branch.node === node),
        () => (state ??= readState()),
      ),
    ),
  )
  return branches
}
