/** How often a run is looked at, in case that a notification about it was lost. */
export const POLL_MS = 500
/** A run is quiet once nothing has happened in it for this many rounds. */
export const QUIET_AFTER_POLLS = 12
const QUIET_PER_POLL = 2

/**
 * The runs to look at in this round: all that are lively, and the few quiet ones that have waited longest. So runs
 * that only wait cost the same however many there are. Those that are chosen go to the end of the map.
 */
export function runsToPoll<Run extends { isQuiet: boolean }>(runs: Map<string, Run>): Run[] {
  const chosen: [string, Run][] = []
  let quiet = 0
  runs.forEach((run, id) => {
    if (!run.isQuiet || quiet++ < QUIET_PER_POLL) chosen.push([id, run])
  })
  for (const [id, run] of chosen) {
    runs.delete(id)
    runs.set(id, run)
  }
  return chosen.map(([, run]) => run)
}
