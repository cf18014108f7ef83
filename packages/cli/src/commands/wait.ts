import { openDisplay } from '../output/open-display.js'
import { follow, reportResult } from './following.js'
import { withRun } from './with-run.js'

export async function wait(id: string, { json }: { json?: boolean }): Promise<number> {
  const display = await openDisplay()
  const result = await withRun(id, (cluster) => follow(cluster, id, display).finally(display.close), display.say)
  return reportResult(result, json)
}
