import { openRun, type RunView, toJson } from '@coppice/supervisor'
import { modelTable } from '../output/spend.js'
import { withoutOwnFrames } from '../output/stack.js'
import { headline, notices } from '../output/status.js'
import { print, printJson } from '../output/stdout.js'
import { colorsFor, inert, oneLine } from '../output/terminal.js'
import { renderTree } from '../output/tree.js'
import { continuation, liveWorkers } from './following.js'
import { withRun } from './with-run.js'

const ROWS = 60
const STACKS = 20

function stacksOf({ nodes }: RunView): string[] {
  const stacks = nodes.flatMap(({ id, settled }) =>
    settled?.status === 'down' && settled.reason === 'failed' && settled.error?.stack
      ? [`#${id} ${inert(withoutOwnFrames(settled.error.stack))}`]
      : [],
  )
  return stacks.slice(0, STACKS)
}

export function show(id: string, { json, all }: { json?: boolean; all?: boolean }): Promise<number> {
  return withRun(id, async (cluster) => {
    const view = await openRun(cluster, id).view({ previews: !json })
    const warnings = notices(view, await liveWorkers(cluster), continuation(id))
    if (json) {
      await printJson({ ...view, notices: warnings })
      return 0
    }
    const colors = colorsFor(process.stdout)
    const result = view.nodes[0]?.settled
    const lines = [
      ...renderTree(view, all ? Number.POSITIVE_INFINITY : ROWS, colors),
      ...(all ? stacksOf(view) : []),
      colors.bold(headline(view)),
      ...modelTable(view),
      ...(result?.status === 'done' ? [`Result: ${oneLine(JSON.stringify(toJson(result.out)), 1_000)}`] : []),
      ...warnings.map((warning) => colors.yellow(warning)),
    ]
    await print(lines.join('\n'))
    return 0
  })
}
