import { InputError, parse } from '@coppice/actor-core'
import { z } from 'zod'
import { type Budget, type Spent, splitBudget } from '../budget/amounts.js'
import { defineAgent } from '../definitions/actor.js'
import { describeError, inChain } from '../error-info.js'
import { costOf } from '../reuse/for-drivers.js'
import type { Actor } from '../types/actor.js'
import type { StepContext } from '../types/context.js'
import type { DownReason, Settled, Verdict } from '../types/settled.js'
import type { NodeView } from '../types/view.js'
import { refusedError, type SearchResult, toSearchResult, verdictOf } from './search-result.js'

/** Something that happened to a child, or beneath it. It says how the work went, and never how it was judged. */
export type Finding = { node: string; label: string } & (
  | { kind: 'progress'; value: unknown }
  | { kind: 'restarted'; restarts: number }
  | { kind: 'down'; reason: DownReason; message: string }
)

/** What the gate of `progressiveWidening` is shown of a child that has ended. */
export interface WidenEvidence {
  /** The child that has just settled, counted from 0. */
  index: number
  findings: Finding[]
  spent: Spent
  /** How many children have been started so far. */
  width: number
}

type Decision = boolean | number | Promise<boolean | number>

/**
 * Tells `progressiveWidening`, as each child ends, how many more to start; `true` means one. It runs as a step, so it
 * may call a model. It sees the verdict only with `judgeExempt`, because a search that is steered by its own judge
 * learns to please that judge.
 */
export interface WidenGate<Exempt extends boolean = false> {
  judgeExempt?: Exempt
  widen(
    evidence: NoInfer<Exempt> extends true ? WidenEvidence & { verdict?: Verdict } : WidenEvidence,
    ctx: StepContext,
  ): Decision
}

/** What `progressiveWidening` takes. */
export interface WideningSpec<Task, Out, Exempt extends boolean> {
  name: string
  actor: Actor<Task, Out>
  /** Default: never widens. */
  gate?: WidenGate<Exempt>
  /** Default 1. */
  initial?: number
  /** Default 16. */
  maxChildren?: number
  /** For each child. When the next one cannot be paid for, widening stops. */
  budget?: Budget
  /** The task of a child that the gate asked for. Default: the driver's own. */
  refine?(task: Task, evidence: WidenEvidence): Task
}

/** `nodes` is in tree order, so a subtree is a stretch of it. */
function findingsOf(id: string, nodes: NodeView[]): Finding[] {
  const top = nodes.findIndex((node) => node.id === id)
  const end = nodes.findIndex(({ depth }, index) => index > top && depth <= (nodes[top] as NodeView).depth)
  return nodes.slice(top, end < 0 ? undefined : end).flatMap(({ id: node, label, progress, restarts, settled }) => {
    const findings: Finding[] = []
    if (progress !== undefined) findings.push({ node, label, kind: 'progress', value: progress })
    if (restarts > 0) findings.push({ node, label, kind: 'restarted', restarts })
    if (settled?.status === 'down')
      findings.push({ node, label, kind: 'down', reason: settled.reason, message: settled.error?.message ?? '' })
    return findings
  })
}

const decision = z.union([z.boolean().transform(Number), z.int().min(0)])

/**
 * Defines an agent that starts a few children, and starts more only when its `gate` function says so. It returns the
 * best result by `selectWinner`.
 */
export function progressiveWidening<Task, Out, Exempt extends boolean = false>(
  spec: WideningSpec<Task, Out, Exempt>,
): Actor<Task, SearchResult<Out>> {
  const gate = spec.gate as WidenGate<boolean> | undefined
  const { name, actor, initial = 1, maxChildren = 16, budget, refine } = spec
  if (!Number.isInteger(initial) || !Number.isInteger(maxChildren) || initial < 1 || initial > maxChildren) {
    throw new InputError('INVALID_DEFINITION', `${name} needs whole numbers, with 1 <= initial <= maxChildren.`)
  }
  splitBudget(budget)

  return defineAgent({
    name,
    uses: [actor],
    validate: verdictOf,
    async act(task: Task, scope) {
      const ids: string[] = []
      const children: Settled<Out>[] = []
      async function start(count: number, childTask: Task): Promise<void> {
        for (let left = count; left > 0 && ids.length < maxChildren; left--) {
          const spawn = await scope.spawn(actor, childTask, { budget, label: `${actor.name} ${ids.length + 1}` })
          if (spawn.ok) ids.push(spawn.handle.id)
          else if (ids.length > 0) return
          else throw refusedError(name, spawn)
        }
      }

      /** A step, since the findings of a child that is reused are not all as they were. */
      function nextTask(evidence: WidenEvidence): Task | Promise<Task> {
        if (!refine) return task
        const refined = () => refine(task, evidence)
        return scope.patched('refine is a step') ? scope.step('refine', refined) : refined()
      }

      await start(initial, task)
      for await (const child of scope.settled()) {
        const index = ids.indexOf(child.id)
        children[index] = child as Settled<Out>
        if (!gate || ids.length === maxChildren) continue
        const evidence = {
          index,
          findings: findingsOf(child.id, (await scope.view()).nodes),
          spent: costOf(child),
          width: ids.length,
        }
        const shown = gate.judgeExempt && child.status === 'done' ? { ...evidence, verdict: child.verdict } : evidence
        const more = await scope
          .step('gate', async (ctx) =>
            parse(decision, await gate.widen(shown, ctx), 'INVALID_OUTPUT', "The gate's decision"),
          )
          // A gate that cannot be paid for ends the widening, and not the search.
          .catch((error) =>
            inChain(describeError(error), ({ code }) => code === 'BUDGET_EXHAUSTED') ? 0 : Promise.reject(error),
          )
        if (more > 0) await start(more, await nextTask(evidence))
      }
      return toSearchResult(name, children)
    },
  })
}
