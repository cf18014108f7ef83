import { CoppiceError } from '@coppice/actor-core'
import { defineAgent, defineApp, defineExecutor, type Scope } from '@coppice/supervisor'
import { withWorkspaceCache } from '../boxes/workspace-cache.js'
import { type BoxSettings, branchOf, type NodeResult, PLAN_ACTOR, type PlanResult, type PlanTask } from '../records.js'
import { PlanScheduler } from '../scheduler.js'
import { MergeQueue } from './merge-queue.js'
import { planNode } from './node-agent.js'

/** A node is told of this many of its dependencies, in so many characters each. */
const BUILT_SHOWN = { nodes: 20, chars: 500 }

/** What would fail every node fails the run instead, once, before anything is paid for. */
const setUp = defineExecutor({
  name: 'coppice:plan-setup',
  execute: (site: BoxSettings, ctx) => withWorkspaceCache(site, ctx, async ({ host }) => host.backend),
})

async function runNodes({ nodes, site, limits }: PlanTask, queue: MergeQueue, scope: Scope): Promise<PlanResult> {
  const scheduler = new PlanScheduler(nodes)
  const startReady = () =>
    scheduler.startAll(limits.maxParallel).map(async (node) => {
      const built = node.depends_on
        .slice(0, BUILT_SHOWN.nodes)
        .map((id) => scheduler.node(id).deliverable.slice(0, BUILT_SHOWN.chars).toWellFormed())
      const spawned = await scope.spawn(planNode, { node, built, head: queue.head, site, limits }, { label: node.id })
      if (!spawned.ok) throw new CoppiceError('SPAWN_REFUSED', `The node ${node.id} cannot start: ${spawned.reason}.`)
    })

  let neededRetry = false
  await Promise.all(startReady())
  for await (const child of scope.settled()) {
    const result = child.status === 'done' ? (child.out as NodeResult) : undefined
    neededRetry ||= (result?.attempts ?? 0) > 1
    scheduler.end(child.label, result?.status ?? 'failed')
    const passingOn = queue.settled(child.id, result?.status === 'done' ? result.head : undefined)
    await Promise.all([passingOn, ...startReady()])
  }
  return {
    outcome: scheduler.outcome(neededRetry),
    branch: branchOf(scope.runId),
    nodes: scheduler.statuses as PlanResult['nodes'],
  }
}

export const plan = defineAgent({
  name: PLAN_ACTOR,
  uses: [setUp, planNode],
  async act(task: PlanTask, scope): Promise<PlanResult> {
    await scope.call(setUp, task.site, { label: 'set-up' })
    const queue = new MergeQueue(scope, { commit: task.site.base.commit })
    return Promise.race([runNodes(task, queue, scope), queue.serve()])
  },
  validate: ({ outcome }) => ({ valid: outcome === 'clean' || outcome === 'clean_with_flake' }),
})

/** What a worker that serves plans runs. */
export const planApp = defineApp({ root: plan })
