import { onFork } from '@coppice/sandbox-agent'
import { type Cluster, DIMENSIONS, onRunCounters, surveyFleet, type Worker } from '@coppice/supervisor'
import { Counter, collectDefaultMetrics, Gauge, Histogram, Registry } from 'prom-client'
import { bestEffort } from './best-effort.js'

/** Starts counting at once. The function that it returns gives the text for Prometheus. */
export function openMetrics(cluster: Cluster): (worker: Worker | undefined) => Promise<string> {
  const registry = new Registry()
  const about = (name: string, help: string, ...labelNames: string[]) => ({
    name: `coppice_${name}`,
    help,
    labelNames,
    registers: [registry],
  })
  collectDefaultMetrics({ register: registry })

  const spent = new Counter(about('spent_total', 'What this process has charged to budgets.', 'dimension'))
  const restarts = new Counter(about('restarts_total', 'Nodes that this process has restarted.'))
  const takeovers = new Counter(about('takeovers_total', 'Nodes that this process has taken from a lost worker.'))
  const forks = new Histogram({
    ...about('fork_seconds', 'The time to start a box from a checkpoint.', 'memory'),
    buckets: [0.1, 0.25, 0.5, 1, 2.5, 5, 15, 60],
  })
  const slots = new Gauge(about('slots', "This worker's slots for leaves.", 'state'))
  const backlog = new Gauge(
    about(
      'backlog',
      'Nodes of the whole namespace that wait for a worker. Each supervisor reports it.',
      'kind',
      'actor',
      'placement',
    ),
  )
  const runs = new Gauge(
    about('active_runs', 'Runs of the whole namespace that have not ended. Each supervisor reports it.'),
  )

  for (const dimension of DIMENSIONS) spent.inc({ dimension }, 0)
  onFork(({ memory, ms }) => forks.observe({ memory: String(memory) }, ms / 1_000))
  onRunCounters((counters) => {
    for (const dimension of DIMENSIONS) spent.inc({ dimension }, counters.spent[dimension])
    restarts.inc(counters.restarts)
    takeovers.inc(counters.takeovers)
  })

  return async (worker) => {
    if (worker?.info.roles.includes('executor')) {
      slots.set({ state: 'used' }, worker.leavesRunning)
      slots.set({ state: 'free' }, Math.max(0, worker.info.slots - worker.leavesRunning))
    }
    // While Redis is away, the rest is still worth having.
    const fleet = worker?.info.roles.includes('supervisor') ? await bestEffort(surveyFleet(cluster)) : undefined
    backlog.reset()
    runs.remove()
    if (fleet) runs.set(fleet.activeRuns)
    // A series that is absent reads as an error to an autoscaler, and not as zero.
    for (const { actors } of fleet?.workers ?? [])
      for (const [kind, names] of Object.entries(actors))
        for (const actor of names) backlog.set({ kind, actor, placement: '' }, 0)
    for (const { kind, actor, placement = [], queued } of fleet?.backlog ?? [])
      backlog.set({ kind, actor, placement: placement.join() }, queued)
    return registry.metrics()
  }
}
