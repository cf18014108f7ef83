import { listRuns } from '@coppice/supervisor'
import { hasAnyCluster } from '../connection.js'
import { formatSpend } from '../output/spend.js'
import { print, printJson } from '../output/stdout.js'
import { count, duration, oneLine, table } from '../output/terminal.js'
import { withCluster } from './with-run.js'

export async function runs({ json, limit }: { json?: boolean; limit: number }): Promise<number> {
  const found = hasAnyCluster() ? await withCluster((cluster) => listRuns(cluster, limit)) : []
  if (json) await printJson(found)
  else if (found.length === 0) console.error('There are no runs yet. Start one: coppice run APP')
  else {
    const rows = found.map((run) => [
      run.id,
      oneLine(run.actor, 40),
      run.status,
      `${duration(Date.now() - run.startedAt)} ago`,
      count(run.nodes),
      formatSpend(run.spent, run.limit),
    ])
    await print(table([['ID', 'ROOT', 'STATUS', 'STARTED', 'NODES', 'SPENT'], ...rows]))
    if (found.length === limit) console.error(`These are the latest ${limit}; --limit shows more.`)
  }
  return 0
}
