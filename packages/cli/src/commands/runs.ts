import { hasAnyCluster, useFolderOfRun } from '@coppice/coppice/internal'
import type { PlanSummary } from '@coppice/plans'
import { type Cluster, listRuns, type RunSummary } from '@coppice/supervisor'
import { formatSpend } from '../output/spend.js'
import { print, printJson } from '../output/stdout.js'
import { count, duration, oneLine, table } from '../output/terminal.js'
import { PLAN_ACTOR_NAME } from '../plans/flags.js'
import { withCluster } from './with-run.js'

async function list(cluster: Cluster, limit: number): Promise<(RunSummary & { plan?: PlanSummary })[]> {
  const found = await listRuns(cluster, limit)
  if (!found.some(({ actor }) => actor === PLAN_ACTOR_NAME)) return found
  return new (await import('@coppice/plans')).PlanSummaries(cluster).addTo(found)
}

export async function runs({ json, limit }: { json?: boolean; limit: number }): Promise<number> {
  useFolderOfRun()
  const found = hasAnyCluster() ? await withCluster((cluster) => list(cluster, limit)) : []
  if (json) await printJson(found)
  else if (found.length === 0) console.error('There are no runs yet. Start one: coppice run APP')
  else {
    const rows = found.map(({ plan, ...run }) => [
      run.id,
      plan ? 'plan' : oneLine(run.actor, 40),
      plan?.outcome ?? run.status,
      `${duration(Date.now() - run.startedAt)} ago`,
      plan ? `${count(plan.statuses.done ?? 0)} of ${count(plan.nodes)} done` : count(run.nodes),
      formatSpend(run.spent, run.limit),
    ])
    await print(table([['ID', 'ROOT', 'STATUS', 'STARTED', 'NODES', 'SPENT'], ...rows]))
    if (found.length === limit) console.error(`These are the latest ${limit}; --limit shows more.`)
  }
  return 0
}
