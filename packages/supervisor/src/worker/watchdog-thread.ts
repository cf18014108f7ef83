// The thread that notices when the main thread is stuck. Until then it loads next to nothing.
import { setTimeout as delay } from 'node:timers/promises'
import { workerData } from 'node:worker_threads'
import { BEAT_MS, Heartbeat } from './heartbeat.js'
import type { WatchdogData } from './stuck-worker.js'

const STUCK_AFTER_MS = 2_000

async function watch(data: WatchdogData): Promise<never> {
  const heartbeat = new Heartbeat(data.buffer)
  let attending: Promise<void> | undefined

  // It counts its own looks, and not the time, so a machine that slept or a process that was frozen is not stuck.
  for (let [beats, looks] = [heartbeat.beats, 0]; ; await delay(BEAT_MS)) {
    looks = beats === heartbeat.beats ? looks + 1 : 0
    beats = heartbeat.beats
    heartbeat.stuckMs = looks * BEAT_MS >= STUCK_AFTER_MS ? looks * BEAT_MS : 0
    if (heartbeat.stuckMs === 0) continue
    attending ??= import('./stuck-worker.js')
      .then(({ attendWhileStuck }) => attendWhileStuck(heartbeat, data))
      // Redis or NATS may be away. The next look tries again.
      .catch(() => delay(STUCK_AFTER_MS))
      .finally(() => (attending = undefined))
  }
}

// No top-level await, for the reason that the renewer of leases gives.
void watch(workerData)
