// Runs many nodes' gates on one commit, with the result that each node would get in a box of its own.
//
// A gate that nodes share need run only once. But a gate may prepare files for the next, so `make test` after
// `./configure a` is not the same check as after `./configure b`; and one node's gate must not pass on what another's
// has left behind. So a check is a gate together with those before it that changed any file.
import type { GateResult } from '../records.js'

/** A box with a fresh checkout. */
export interface GateBox {
  run(command: string): Promise<GateResult & { changedFiles: boolean }>
}

export interface OwnedResult extends GateResult {
  /** The last list that has this check, and its place there. */
  list: number
  position: number
}

export async function runDistinctGates(
  lists: readonly string[][],
  inFreshBox: (use: (box: GateBox) => Promise<void>) => Promise<void>,
): Promise<OwnedResult[]> {
  const checks = new Map<string, OwnedResult & { changedFiles: boolean }>()
  let [list, position] = [0, 0]
  /** The gates of this list so far that changed files. */
  let needed: string[] = []

  /** Goes on for as long as this box's files are what the next check needs, or can be made so. */
  async function useUp(box: GateBox): Promise<void> {
    const applied: string[] = []
    for (; list < lists.length; [list, position, needed] = [list + 1, 0, []]) {
      for (const command of (lists[list] as string[]).slice(position)) {
        const key = JSON.stringify([...needed, command])
        let check = checks.get(key)
        if (!check) {
          if (applied.some((each, index) => each !== needed[index])) return
          for (const earlier of needed.slice(applied.length)) await box.run(earlier).then(() => applied.push(earlier))
          check = { ...(await box.run(command)), list, position }
          if (check.changedFiles) applied.push(command)
        }
        checks.set(key, { ...check, list, position })
        if (check.changedFiles) needed.push(command)
        position++
      }
    }
  }

  while (list < lists.length) await inFreshBox(useUp)
  return [...checks.values()].map(({ changedFiles: _, ...result }) => result)
}
