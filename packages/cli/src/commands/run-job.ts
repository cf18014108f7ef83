import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { InputError } from '@coppice/actor-core'
import { type Connection, hasAnyCluster, leavePointerAtTop, openConnection } from '@coppice/coppice/internal'
import {
  type App,
  type Cluster,
  continueRun,
  JournalReader,
  leaseFromEnvironment,
  liveWorkers,
  parseBudget,
  preview,
  type RunView,
  runNotFound,
  startRun,
  unpack,
  worksFor,
} from '@coppice/supervisor'
import { parseLabels, parsePairs } from '../input/flags.js'
import { isServedByDev } from '../local/dev-mark.js'
import { BIN, LocalWorkers, workerFlags } from '../local/local-workers.js'
import { commandLine, commandThatContinues, openRunLog, rememberCommand } from '../local/run-files.js'
import type { Display } from '../output/display.js'
import { readableLogger, readableTo } from '../output/log-line.js'
import { explainDivergence } from '../output/status.js'
import { print, printJson } from '../output/stdout.js'
import { isPlanFile, PLAN_ACTOR_NAME, type PlanFlags } from '../plans/flags.js'
import { follow, reportResult } from './following.js'
import { awaitPaidLeaves, listenForInterrupt, pauseForInterrupt } from './interrupt.js'
import type { Job } from './job.js'

export interface RunFlags extends PlanFlags {
  task?: string
  budget?: string[]
  id?: string
  from?: string
  detach?: boolean
  json?: boolean
  onExhausted?: 'fail' | 'pause'
  graceMs?: number
  maxDepth?: number
  maxNodes?: number
  slots?: number
  label?: string[]
  tag?: string[]
  envFile?: string[]
  drainMs?: number
}

/** A plan gets as many slots as it could use. */
function localWorkerFlags({ slots, label, maxParallel = 0, bestOf = 1 }: RunFlags): string[] {
  const wanted = Math.min(maxParallel * bestOf, 100_000)
  return workerFlags({ slots: slots ?? (wanted > 32 ? wanted : undefined), label })
}

/** Starts the run, or continues it. Bad input is refused before any server is started. */
async function begin(job: Job, flags: RunFlags, display: Display): Promise<{ connection: Connection; id: string }> {
  const { id, from, onExhausted, graceMs, maxDepth, maxNodes } = flags
  const options = {
    id,
    from,
    onExhausted,
    graceMs,
    maxDepth,
    maxNodes,
    budget: flags.budget && parseBudget(flags.budget),
    tags: flags.tag && parsePairs('--tag', flags.tag),
  }
  const mayContinue = id !== undefined && job.mayContinue && hasAnyCluster()
  const prepared = mayContinue || from !== undefined ? undefined : await job.prepare(options)

  if (from !== undefined && !hasAnyCluster()) throw runNotFound(from)

  const connection = await openConnection({ log: readableLogger(display.say) })
  try {
    const { cluster } = connection
    const existing = mayContinue ? await cluster.record(id).find() : undefined
    if (id && existing && existing.actor === job.root.name)
      await job.compare?.(id, await unpack(existing.task, cluster.record(id).blobs), existing.result !== undefined)
    const start = existing ? undefined : (prepared ?? (await job.prepare(options, cluster)))
    const isNew = start ? await startRun(cluster, start) : await continueRun(cluster, id as string, job.root.name)
    const ignored = [flags.budget, onExhausted, graceMs, maxDepth, maxNodes].some((flag) => flag !== undefined)
    const how = job.continuesWith ?? (ignored && 'the budget and limits that it already has')
    if (!isNew && (existing ?? (await cluster.record(id as string).state())).result)
      display.say(`Run ${id} has already ended, so nothing is run. This is how it ended.`)
    else if (!isNew) display.say(`Run ${id} exists: continuing it${how ? `, with ${how}` : ''}.`)
    else if (start?.options.from) display.say(`Run ${start?.id} goes on from ${from}.`)
    return { connection, id: start?.id ?? (id as string) }
  } catch (error) {
    await connection.close()
    throw error
  }
}

/** With no id, the command of a run that was killed starts another. */
async function mentionUnfinished(cluster: Cluster, id: string, job: Job, { say }: Display): Promise<void> {
  const [active, workers] = await Promise.all([cluster.runs.active(), liveWorkers(cluster)])
  for (const other of active.keys()) {
    const command = commandThatContinues(other)
    if (other === id || !command?.startsWith(`${commandLine(job.command)} --id `)) continue
    if ([...workers.values()].some((worker) => worksFor(worker, other))) continue
    // A run stays in the index until a supervisor has seen it end, and a local one may have stopped before that.
    const state = await cluster
      .record(other)
      .find()
      .catch(() => undefined)
    if (!state || state.result) continue
    return say(
      `Warning: this is a new run, and an earlier one has not ended. To continue that instead, stop this, and run: ${command}`,
    )
  }
}

/** A local run needs a command to keep its workers up. This leaves one in the background, until the run ends. */
async function continueInBackground(args: string[], id: string): Promise<void> {
  const log = openRunLog(id)
  const child = spawn(process.execPath, [BIN, ...args], { detached: true, stdio: ['ignore', log, log] })
  await once(child, 'spawn')
  child.unref()
  console.error(`Running in the background, as process ${child.pid}. To follow it: coppice wait ${id}`)
}

/** With local workers, no other code is coming. So a run that needs other code is not waited for. */
async function stopIfStuck(
  { cluster }: Connection,
  id: string,
  app: App,
  again: string,
): Promise<(view: RunView) => void> {
  const { nodes } = await new JournalReader(cluster.record(id)).view({ previews: true })
  const tried = new Map(nodes.filter(({ diverged }) => diverged).map((node) => [node.id, node.attempts]))
  return (view) => {
    const parked = view.nodes.find((node) => node.diverged && !node.worker && node.attempts > (tried.get(node.id) ?? 0))
    if (parked) throw new InputError('REPLAY_DIVERGED', explainDivergence(parked, again))
    const missing = view.unserved.find(({ actor }) => !app.actors.some(({ name }) => name === actor))
    if (!missing) return
    const problem = `No live worker serves the ${missing.kind} "${missing.actor}", which is not in the app's actors.`
    throw new InputError('INVALID_APP', `${problem} Add it there, and run: ${again}`)
  }
}

/** Starts or continues a job's run, keeps its workers up if the cluster is local, and follows it to its end. */
export async function runJob(job: Job, flags: RunFlags, display: Display): Promise<number> {
  parseLabels(flags.label)
  leaseFromEnvironment()
  const { app, path } = job
  const { connection, id } = await begin(job, flags, display)
  const { cluster, isLocal } = connection
  if (isLocal && flags.id === undefined) await mentionUnfinished(cluster, id, job, display)
  const envFiles = (flags.envFile ?? []).flatMap((file) => ['--env-file', file])
  const again = [...job.command, '--id', id, ...localWorkerFlags(flags), ...envFiles]
  const interrupt = listenForInterrupt()
  const { result: ended, graceMs, task } = await cluster.record(id).state()
  const needsWorkers = isLocal && !ended && !isServedByDev(path)
  let workers: LocalWorkers | undefined
  try {
    if (isLocal && !ended) rememberCommand(id, again)
    if (needsWorkers && isPlanFile(path)) leavePointerAtTop(id)
    if (flags.detach) {
      if (needsWorkers) await continueInBackground(again, id)
      else if (job.root.name === PLAN_ACTOR_NAME) console.error(`To get its branch and its archive: coppice wait ${id}`)
      await (flags.json ? printJson({ runId: id }) : print(id))
      return 0
    }
    const onView = needsWorkers ? await stopIfStuck(connection, id, app, commandLine(again)) : undefined
    if (needsWorkers)
      workers = new LocalWorkers({
        connection,
        app: path,
        run: id,
        flags: localWorkerFlags(flags),
        onLine: readableTo(display.say),
      })
    const following = follow(cluster, id, display, {
      signal: interrupt.first,
      onView,
      workersReady: workers?.ready,
      again: commandLine(again),
    })
    const ending = await Promise.race(workers ? [following, workers.failure] : [following])
    display.close()
    if (job.report) return await job.report(ending, await unpack(task, cluster.record(id).blobs))
    const status = await reportResult(ending, flags.json)
    const { result } = ending
    if (result.status === 'down' && result.error?.name === 'TypeError' && preview(task) === undefined)
      console.error('This run was given no --task.')
    return status
  } catch (error) {
    display.close()
    if (!interrupt.first.aborted) throw error
    const paused = await pauseForInterrupt(cluster, id)
    console.error(paused ? `\nRun ${id} is paused.` : `\nRedis cannot be reached, so run ${id} could not be paused.`)
    // Whatever sent the signal from a script will not wait long before it kills.
    const { drainMs = process.stderr.isTTY ? 30_000 : 5_000 } = flags
    if (workers && paused) await awaitPaidLeaves(cluster, id, app, drainMs, interrupt.second)
    await workers?.stop(graceMs)
    console.error(`To continue it: ${commandLine(again)}`)
    return interrupt.first.reason
  } finally {
    await workers?.stop(graceMs)
    await connection.close()
  }
}
