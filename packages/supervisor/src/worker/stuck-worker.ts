// What the watchdog's thread does while the main thread is stuck.
import { setTimeout as delay } from 'node:timers/promises'
import { isDeepStrictEqual } from 'node:util'
import { createLogger, endsWithin } from '@coppice/actor-core'
import { Cluster } from '../cluster.js'
import { reportDeath } from './deaths.js'
import { describeStuck, type Heartbeat, type RunningNode } from './heartbeat.js'
import { noteStuck } from './stuck-notes.js'
import { workerName } from './worker-info.js'

export interface WatchdogData {
  place: Cluster['place']
  buffer: SharedArrayBuffer
  /** False in a process that is the user's own. */
  mayEndProcess: boolean
  logLevel: string
}

const LOOK_EVERY_MS = 500
const LOG_AFTER_MS = 10_000
const HAND_OVER_WITHIN_MS = 5_000

/** A node that was merely cancelled may be blocking for a good reason. Ending the process costs its neighbours, so that waits. */
const PATIENCE_MS = 90_000

/** Tells the record, which also fires the run's timers, since its supervisor may be stuck too. Returns whether to give up. */
async function reportStuck(cluster: Cluster, { run, node, attempt }: RunningNode, stuckMs: number): Promise<boolean> {
  const { refused, givenUp, late } = await cluster.commit(run, { type: 'stuck', target: node, attempt })
  return Boolean(late || ((givenUp || refused) && stuckMs >= PATIENCE_MS))
}

export async function attendWhileStuck(heartbeat: Heartbeat, { place, mayEndProcess, logLevel }: WatchdogData) {
  const log = createLogger(logLevel)
  const { beats } = heartbeat
  let [before, hasLogged] = [heartbeat.running, false]
  const cluster = await Cluster.connect({ ...place, log })
  try {
    for (; heartbeat.beats === beats; await delay(LOOK_EVERY_MS)) {
      const { running, stuckMs } = heartbeat
      const culprit = isDeepStrictEqual(running, before) ? running : undefined
      const state = describeStuck(culprit)
      before = running
      await noteStuck(cluster, workerName(process.pid), state)
      if (stuckMs >= LOG_AFTER_MS && !hasLogged)
        log.warn(`this worker ${state}, and has been for ${LOG_AFTER_MS / 1_000} s`)
      hasLogged ||= stuckMs >= LOG_AFTER_MS

      if (!culprit || !(await reportStuck(cluster, culprit, stuckMs)) || !mayEndProcess) continue
      if (heartbeat.beats !== beats || !isDeepStrictEqual(heartbeat.running, culprit)) continue
      log.error(
        `this worker ${state}, which was told to stop and did not stop within its grace period. Ending the process.`,
      )
      const why = `its worker was ended because it was stuck in ${culprit.actor} #${culprit.node} of run ${culprit.run}`
      await endsWithin(reportDeath(cluster, process.pid, { blameless: true, why }), HAND_OVER_WITHIN_MS)
      process.kill(process.pid, 'SIGKILL')
      // Process 1 of a container cannot be killed from inside. Its /healthz does not answer, which ends it.
      while (heartbeat.beats === beats) await delay(LOOK_EVERY_MS)
    }
  } finally {
    await cluster.close()
  }
}
