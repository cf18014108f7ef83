import type { Cluster } from '../cluster.js'
import type { RunState } from '../record/run-record.js'
import { worksFor } from '../worker/worker-info.js'

/** Workers that were started along with the client get this long to appear. */
const START_UP_MS = 3_000

/** Logs, once each, the reasons why a run that a program is waiting for cannot move. */
export function stallWarnings(cluster: Cluster, run: string): (state: RunState) => void {
  const said = new Set<string>()
  const warn = (text: string) => said.has(text) || (said.add(text) && cluster.log.warn({ run }, text))
  let lookAt = performance.now() + START_UP_MS

  return ({ unserved = [], parked }) => {
    for (const { kind, actor } of unserved)
      warn(`no live worker serves the ${kind} "${actor}"; is it in an app's actors?`)
    if (parked > 0)
      warn(
        `REPLAY_DIVERGED: the run is waiting, because its code no longer matches its journal; "coppice show ${run}" says why`,
      )
    if (performance.now() < lookAt) return
    lookAt = performance.now() + START_UP_MS
    cluster.workers
      .snapshot()
      .then(
        ({ live }) =>
          [...live.values()].some((worker) => worksFor(worker, run)) ||
          warn('no live worker serves this run; start "coppice worker APP"'),
      )
      .catch(() => {})
  }
}
