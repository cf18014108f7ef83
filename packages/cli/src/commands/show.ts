import { hasCode } from '@coppice/actor-core'
import { type Cluster, liveWorkers, openRun, type RunView, toJson } from '@coppice/supervisor'
import { howToGoOn } from '../output/recovery.js'
import { modelTable } from '../output/spend.js'
import { withoutOwnFrames } from '../output/stack.js'
import { codeWarnings, headline, notices } from '../output/status.js'
import { print, printJson } from '../output/stdout.js'
import { colorsFor, escapeForTerminal, oneLine } from '../output/terminal.js'
import { renderTree } from '../output/tree.js'
import { PLAN_ACTOR_NAME } from '../plans/flags.js'
import { continuation } from './following.js'
import { withRun } from './with-run.js'

const ROWS = 60
const STACKS = 20

function stacksOf({ nodes }: RunView): string[] {
  const stacks = nodes.flatMap(({ id, settled }) =>
    settled?.status === 'down' && settled.reason === 'failed' && settled.error?.stack
      ? [`#${id} ${escapeForTerminal(withoutOwnFrames(settled.error.stack))}`]
      : [],
  )
  return stacks.slice(0, STACKS)
}

interface ShowFlags {
  json?: boolean
  all?: boolean
}

const rowsFor = ({ all }: ShowFlags) => (all ? Number.POSITIVE_INFINITY : ROWS)
const plans = () => import('../plans/show.js')

async function showRun(cluster: Cluster, id: string, flags: ShowFlags): Promise<void> {
  const { json, all } = flags
  const view = await openRun(cluster, id).view({ previews: !json })
  const [root] = view.nodes
  const plan = root?.actor === PLAN_ACTOR_NAME ? await (await plans()).readPlanReport(cluster, view) : undefined
  const again = continuation(id)
  const ranOut = plan && (await plans()).ranOutOfBudget(plan)
  const warnings = [
    ...codeWarnings(view),
    ...notices(view, [...(await liveWorkers(cluster)).values()], again),
    ...howToGoOn(view, again, ranOut),
  ]
  if (json) return void (await printJson({ ...view, notices: warnings, ...(plan && { plan }) }))

  const colors = colorsFor(process.stdout)
  const result = plan ? undefined : root?.settled
  const lines = [
    ...(plan && !all ? [] : renderTree(view, rowsFor(flags), colors)),
    ...(all ? stacksOf(view) : []),
    ...(plan ? (await plans()).describePlan(plan, view, rowsFor(flags), colors) : [colors.bold(headline(view))]),
    ...modelTable(view),
    ...(result?.status === 'done' ? [`Result: ${oneLine(JSON.stringify(toJson(result.out)), 1_000)}`] : []),
    ...warnings.map((warning) => colors.yellow(warning)),
  ]
  await print(lines.join('\n'))
}

/** `name` is a run's id, or the folder of a plan's archive. */
export async function show(name: string, flags: ShowFlags): Promise<number> {
  await withRun(name, (cluster) => showRun(cluster, name, flags)).catch(async (error) => {
    const folder = hasCode(error, 'RUN_NOT_FOUND', 'INVALID_RUN_ID') && (await plans()).findArchive(name)
    if (!folder) throw error
    await (await plans()).showArchive(folder, rowsFor(flags), flags.json)
  })
  return 0
}
