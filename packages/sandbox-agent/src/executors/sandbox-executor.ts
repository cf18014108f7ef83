import { CoppiceError, type Schema } from '@coppice/actor-core'
import {
  type Actor,
  BudgetExhaustedError,
  defineExecutor,
  type ExecutorContext,
  type Verdict,
} from '@coppice/supervisor'
import type { SandboxHost } from '../box/box.js'
import { checkLoopSpec, type LoopEvent, type LoopSpec } from '../loop/options.js'
import { type LoopResult, runLoop } from '../loop/run-loop.js'
import { allEnded } from '../signals.js'
import { workerHostFor } from './worker-host.js'

/** What `sandboxExecutor` takes. */
export interface SandboxExecutorSpec<Task, Out> extends LoopSpec<Task, Out> {
  name: string
  input?: Schema<Task>
  /**
   * Opens the hosts for one leaf, which closes them when it ends: `connectSandboxHosts`, to spread its branches over a
   * cluster. Default: the worker's own host.
   */
  hosts?(): Promise<readonly SandboxHost[]>
}

/** What a `sandboxExecutor` gives: a loop's result, which always has a winner. */
export type SandboxResult<Out> = Omit<LoopResult<Out>, 'trace' | 'winner'> & Required<Pick<LoopResult<Out>, 'winner'>>

/** The latest iterations are the leaf's progress, which is how the console shows a loop that has not ended. */
const ITERATIONS_SHOWN = 200

export type LineageEntry = Omit<LoopEvent & { type: 'started' }, 'type' | 'at'> & {
  status?: 'done' | 'down'
  verdict?: Verdict
}

function showLineage({ progress, emit }: ExecutorContext): (event: LoopEvent) => void {
  const entries = new Map<number, LineageEntry>()
  return (event) => {
    if (event.type === 'refused') emit(`Iteration ${event.index}: ${event.message}\n`)
    if (event.type !== 'started' && event.type !== 'ended') return
    const { type, at: _, ...facts } = event
    const entry = { ...entries.get(event.index), ...facts } as LineageEntry
    if (entry.boxId) entries.set(event.index, entry)
    entries.delete(event.index - ITERATIONS_SHOWN)
    if (entries.size > 0) progress({ now: `iteration ${event.index} ${type}`, lineage: [...entries.values()] })
  }
}

function noResult(name: string, { iterations, endedBy }: LoopResult): Error {
  if (endedBy === 'budget-exhausted')
    return new BudgetExhaustedError(`${name} ran out of budget before it had a result.`)
  const [first] = iterations
  const why = first?.status === 'down' ? `Every iteration failed. The first: ${first.error.message}` : 'It ran nothing.'
  return new CoppiceError('NO_RESULT', `${name} has no result. ${why}`)
}

/**
 * Defines an executor that runs a loop, as `runLoop` does, and pays for it out of the leaf's budget. Its verdict is the
 * winner's.
 *
 * @example
 * const solve = sandboxExecutor({ name: 'solve', agents: [solver], driver: refineDriver(), lineage: { sessionContinuity: true } })
 */
export function sandboxExecutor<Task = string, Out = unknown>(
  spec: SandboxExecutorSpec<Task, Out>,
): Actor<NoInfer<Task>, SandboxResult<NoInfer<Out>>> {
  const { name, input, hosts: openHosts, ...loop } = spec
  checkLoopSpec(loop, `The sandbox executor "${name}"`)

  return defineExecutor<Task, SandboxResult<Out>>({
    name,
    input,
    validate: ({ winner: { valid, score } }) => (score === undefined ? { valid } : { valid, score }),
    async execute(task: Task, ctx): Promise<SandboxResult<Out>> {
      const onEvent = showLineage(ctx)
      const hosts = openHosts ? await openHosts() : [await workerHostFor(loop.agents.map(({ box }) => box))]
      try {
        const result = await runLoop({ ...loop, task, hosts, ctx, onEvent })
        const { iterations, winner, spent, endedBy } = result
        if (!winner) throw noResult(name, result)
        return { winner, iterations, spent, endedBy }
      } finally {
        if (openHosts)
          await allEnded(hosts.map((host) => host.close())).catch((err) =>
            ctx.log.warn({ err }, 'could not close a sandbox host'),
          )
      }
    },
  })
}
