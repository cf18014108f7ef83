import { hasCode, messageOf } from '@coppice/actor-core'
import { defineAgent, type Scope, selectWinner } from '@coppice/supervisor'
import type { PlanNode } from '../format/schema.js'
import { type GateResults, type GatesTask, gates } from '../leaves/gates.js'
import { type Candidate, type Draft, OUT_OF_BUDGET, work } from '../leaves/work.js'
import {
  ATTEMPT_STEP,
  type AttemptRecord,
  type BoxSettings,
  type Limits,
  NODE_ACTOR,
  type NodeResult,
  type Revision,
} from '../records.js'
import { joinMergeQueue, leaveMergeQueue } from './merge-queue.js'
import { briefing, commitMessage, feedback } from './prompt.js'

const MAX_BACKOFF_MS = 60_000

export interface NodeTask {
  node: PlanNode
  /** The deliverables of its dependencies. */
  built: string[]
  head: Revision
  site: BoxSettings
  limits: Limits
}

type Trial = Omit<AttemptRecord, 'attempt' | 'durationMs' | 'converged'> & {
  /** Set if the work is now the head of the branch. */
  head?: Revision
  /** Set if another attempt would be of no use. */
  givenUp?: string
}

export const backoffAfter = (attempt: number, baseMs: number) =>
  Math.min(baseMs * 2 ** Math.min(attempt - 1, 20), MAX_BACKOFF_MS)

const passed = (judged: GateResults) => judged.gates.filter(({ rc }) => rc === 0).length
const named = (paths: string[], count = paths.length) =>
  paths.map((path) => `- ${path}`).join('\n') + (count > paths.length ? `\n- and ${count - paths.length} more` : '')

function reasonOf({ faults, gates: results }: AttemptRecord): string {
  const gate = results.find(({ rc }) => rc !== 0)
  return [...faults, ...(gate ? [`This exited with status ${gate.rc}: ${gate.cmd}`] : [])].join('\n')
}

/** One node of a plan, from its first attempt until it is merged or given up. */
class NodeRun {
  readonly #task: NodeTask
  readonly #scope: Scope
  #draft: Draft
  #last: AttemptRecord | undefined

  constructor(task: NodeTask, scope: Scope) {
    this.#task = task
    this.#scope = scope
    this.#draft = { base: task.head }
  }

  async run(): Promise<NodeResult> {
    const scope = this.#scope
    const { node, limits } = this.#task
    for (let attempt = 1; ; attempt++) {
      const startedAt = scope.now()
      const { head, givenUp, ...trial } = await this.#attempt(attempt).catch((error) => this.#mishap(error))
      const record = { attempt, durationMs: scope.now() - startedAt, converged: head !== undefined, ...trial }
      this.#last = await scope.step(ATTEMPT_STEP, () => record)
      if (head) return { status: 'done', attempts: attempt, head }
      if (givenUp || attempt >= node.max_ralph_iters)
        return { status: 'failed', attempts: attempt, reason: givenUp ?? reasonOf(record) }
      await scope.sleep(backoffAfter(attempt, limits.backoffMs))
    }
  }

  async #attempt(attempt: number): Promise<Trial> {
    const { node, built, site, limits } = this.#task
    const next = this.#last ? feedback(this.#last) : ''
    const task = {
      site,
      nodeId: node.id,
      attempt,
      touches: node.touches,
      draft: this.#draft,
      prompts: { whole: `${briefing(node, built)}\n${next && `\n${next}\n`}`, next },
      caption: this.#caption(),
      timeoutMs: limits.attemptTimeoutMs,
      bestOf: limits.bestOf,
    }
    const candidates = await this.#scope.call(work, task, { label: `attempt ${attempt}` })
    this.#keep(candidates[0] as Candidate)
    const { candidate, judged, verdict } = await this.#choose(candidates, attempt)
    this.#keep(candidate)

    const { strays, timedOut, said, diff, cutOff } = candidate
    const trial = { gates: judged.gates, faults: [], said, diff, work: candidate.work }
    const ended = verdict.valid ? await this.#merge(trial, attempt) : trial
    if ('head' in ended) return ended
    const folder = node.touches?.find((glob) => strays.paths.some((path) => path.startsWith(`${glob}/`)))
    const faults = [
      strays.count > 0 &&
        `These files are outside the node's "touches", and the changes to them are undone:\n${named(strays.paths, strays.count)}`,
      folder !== undefined && `If ${folder} is meant as a folder, the plan must end it with "/".`,
      timedOut && `The agent was stopped after ${limits.attemptTimeoutMs} ms.`,
      ...ended.faults,
    ].filter((fault) => fault !== false)
    return { ...ended, faults, givenUp: cutOff }
  }

  /** Only the gates and `touches` decide. Among failures, the one that passed most gates is built on. */
  async #choose(candidates: Candidate[], attempt: number) {
    const judged = await Promise.all(
      candidates.map(async (candidate) => {
        const judged = await this.#judge({ work: candidate.work }, `gates ${attempt}`)
        const score = passed(judged)
        return {
          candidate,
          judged,
          verdict: { valid: score === judged.gates.length && candidate.strays.count === 0, score },
        }
      }),
    )
    return selectWinner(judged)?.candidate as (typeof judged)[number]
  }

  /** If the work is merged, this node's turn lasts until it settles, and that is when the branch moves. */
  async #merge(trial: Trial & { work: Revision }, attempt: number): Promise<Trial> {
    const onto = await joinMergeQueue(this.#scope)
    const headWith = (merged: Revision) => (trial.diff === undefined ? onto : merged)
    if (onto.commit === this.#draft.base.commit) return { ...trial, head: headWith(trial.work) }

    const judged = await this.#judge(
      { work: trial.work, merge: { onto, caption: this.#caption() } },
      `merge ${attempt}`,
    )
    const { work: merged, conflicts, gates: results } = judged
    const after = { ...trial, work: merged, gates: results }
    if (conflicts.length === 0 && passed(judged) === results.length) return { ...after, head: headWith(merged) }

    await leaveMergeQueue(this.#scope)
    this.#draft = { ...this.#draft, base: onto, work: merged }
    const fault =
      conflicts.length > 0
        ? `Other nodes' work has been merged into the checkout, and conflicts with it in these files:\n${named(conflicts.slice(0, 50), conflicts.length)}`
        : "The checks passed, but fail now that other nodes' work has been merged into the checkout."
    return { ...after, faults: [fault] }
  }

  /** A leaf that broke down has cost the node an attempt, and no work that it had. */
  async #mishap(error: unknown): Promise<Trial> {
    if (this.#scope.signal.aborted) throw error
    await leaveMergeQueue(this.#scope)
    const isFinal = Object(error).retryable === false || hasCode(error, 'BUDGET_EXHAUSTED', 'CANCELLED', 'DEADLINE')
    const fault = hasCode(error, 'BUDGET_EXHAUSTED') ? OUT_OF_BUDGET : messageOf(error)
    return { gates: [], faults: [fault], work: this.#draft.work, givenUp: isFinal ? fault : undefined }
  }

  #keep({ work: draft, session }: Candidate): void {
    this.#draft = { base: this.#draft.base, work: draft, session }
  }

  #judge(what: Pick<GatesTask, 'work' | 'merge'>, label: string): Promise<GateResults> {
    const { node, site, limits } = this.#task
    return this.#scope.call(
      gates,
      { site, commands: node.done_when, timeoutMs: limits.gateTimeoutMs, ...what },
      { label },
    )
  }

  #caption() {
    return { message: commitMessage(this.#task.node, this.#scope.runId), at: this.#scope.now() }
  }
}

export const planNode = defineAgent({
  name: NODE_ACTOR,
  uses: [work, gates],
  act: (task: NodeTask, scope) => new NodeRun(task, scope).run(),
  validate: ({ status }) => ({ valid: status === 'done' }),
})
