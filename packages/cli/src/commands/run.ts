import { spawn } from 'node:child_process'
import { randomUUID } from 'node:crypto'
import { once } from 'node:events'
import { openSync } from 'node:fs'
import { constants } from 'node:os'
import { join } from 'node:path'
import { endsWithin, InputError } from '@coppice/actor-core'
import { type Actor, continueRun, JournalReader, prepareStart, type RunView, startRun } from '@coppice/supervisor'
import { type Connection, hasAnyCluster, openConnection } from '../connection.js'
import { loadApp } from '../input/app.js'
import { leaseFromEnvironment, parseBudget, parseLabels } from '../input/flags.js'
import { readJsonArgument } from '../input/json-argument.js'
import { BIN, Crew } from '../local/crew.js'
import { localFolder } from '../local/membership.js'
import { type Display, openDisplay } from '../output/display.js'
import { readableLogger, readableTo } from '../output/log-line.js'
import { explainDivergence } from '../output/status.js'
import { print, printJson, reserveStdout } from '../output/stdout.js'
import { shellWord } from '../output/terminal.js'
import { follow, reportResult } from './following.js'

export interface RunFlags {
  task?: string
  budget?: string[]
  id?: string
  detach?: boolean
  json?: boolean
  onExhausted?: 'fail' | 'pause'
  graceMs?: number
  maxDepth?: number
  maxNodes?: number
  slots?: number
  label?: string[]
}

/** How long Ctrl-C waits for Redis to record the pause. */
const PAUSE_WITHIN_MS = 3_000

function workerFlags({ slots, label = [] }: RunFlags): string[] {
  return [...(slots ? ['--slots', `${slots}`] : []), ...label.flatMap((each) => ['--label', each])]
}

/** Starts the run, or continues it. Bad input is refused before any server is started. */
async function begin(root: Actor, flags: RunFlags, display: Display): Promise<{ connection: Connection; id: string }> {
  const { id, onExhausted, graceMs, maxDepth, maxNodes } = flags
  const options = { id, onExhausted, graceMs, maxDepth, maxNodes, budget: flags.budget && parseBudget(flags.budget) }
  const task = flags.task === undefined ? undefined : await readJsonArgument(flags.task, '--task')
  // An id with no task may name a run that already has one.
  const mayContinue = id !== undefined && flags.task === undefined && hasAnyCluster()
  const prepared = mayContinue ? undefined : await prepareStart(root, task, options)

  const connection = await openConnection({ log: readableLogger(display.say) })
  try {
    const { cluster } = connection
    const existing = mayContinue && (await cluster.record(id).find())
    const start = existing ? undefined : (prepared ?? (await prepareStart(root, task, options)))
    const isNew = start ? await startRun(cluster, start) : await continueRun(cluster, id as string, root.name)
    if (!isNew && flags.budget) display.say(`Run ${id} exists, and keeps its own budget. "coppice topup" adds to it.`)
    return { connection, id: start?.id ?? (id as string) }
  } catch (error) {
    await connection.close()
    throw error
  }
}

/** A local run needs a command to keep its workers up. This leaves one in the background, until the run ends. */
async function continueInBackground(args: string[], id: string): Promise<void> {
  const log = openSync(join(localFolder(), `${id}.log`), 'a')
  const child = spawn(process.execPath, [BIN, ...args], { detached: true, stdio: ['ignore', log, log] })
  await once(child, 'spawn')
  child.unref()
  console.error(`Running in the background, as process ${child.pid}. To follow it: coppice wait ${id}`)
}

/** Aborts on the first Ctrl-C or SIGTERM, with the signal's name. A second one ends the process at once. */
function onInterrupt(): AbortSignal {
  const controller = new AbortController()
  for (const name of ['SIGINT', 'SIGTERM'] as const) {
    process.on(name, () =>
      controller.signal.aborted ? process.exit(128 + constants.signals[name]) : controller.abort(name),
    )
  }
  return controller.signal
}

/** With local workers, no other code is coming: an agent that parks on them will stay parked. */
async function stopIfParkedAgain({ cluster }: Connection, id: string): Promise<(view: RunView) => void> {
  const { nodes } = await new JournalReader(cluster.record(id)).view({ previews: true })
  const tried = new Map(nodes.filter(({ diverged }) => diverged).map((node) => [node.id, node.attempts]))
  return (view) => {
    const parked = view.nodes.find((node) => node.diverged && !node.worker && node.attempts > (tried.get(node.id) ?? 0))
    if (parked) throw new InputError('REPLAY_DIVERGED', explainDivergence(parked))
  }
}

export async function run(app: string, flags: RunFlags): Promise<number> {
  reserveStdout()
  parseLabels(flags.label)
  leaseFromEnvironment()
  const { root } = await loadApp(app)
  if (!root) throw new InputError('INVALID_APP', `The app ${app} has no root to run. Give defineApp a "root".`)

  const display = await openDisplay()
  const { connection, id } = await begin(root, flags, display)
  const { cluster, isLocal } = connection
  const again = ['run', app, '--id', id, ...workerFlags(flags)]
  const interrupt = onInterrupt()
  const { result: ended, graceMs } = await cluster.record(id).state()
  let crew: Crew | undefined
  try {
    if (flags.detach) {
      if (isLocal && !ended) await continueInBackground(again, id)
      await (flags.json ? printJson({ runId: id }) : print(id))
      return 0
    }
    const onView = isLocal && !ended ? await stopIfParkedAgain(connection, id) : undefined
    if (onView)
      crew = new Crew({ connection, app, run: id, flags: workerFlags(flags), onLine: readableTo(display.say) })
    const result = await Promise.race([
      follow(cluster, id, display, { signal: interrupt, onView }),
      ...(crew ? [crew.failure] : []),
    ])
    display.close()
    return await reportResult(result, flags.json)
  } catch (error) {
    display.close()
    if (!interrupt.aborted) throw error
    const pausing = cluster.commit(id, { type: 'pause', cause: 'interrupt', request: randomUUID() })
    const stopped = (await endsWithin(pausing, PAUSE_WITHIN_MS)) || isLocal
    console.error(
      stopped ? `\nRun ${id} is paused, and its work is kept.` : `\nRedis is away, so run ${id} could not be paused.`,
    )
    console.error(`To continue it: coppice ${again.map(shellWord).join(' ')}`)
    return 128 + constants.signals[interrupt.reason as 'SIGINT' | 'SIGTERM']
  } finally {
    await crew?.stop(graceMs)
    await connection.close()
  }
}
