import { fileURLToPath } from 'node:url'

export const GUEST_FOLDER = fileURLToPath(new URL('../guest', import.meta.url))

/** Few threads and a small heap: there is an init in every box, and CRIU saves and restores all of it. */
export function initCommand(node: string[], guestFolder: string, boxId: string): string[] {
  return [...node, '--v8-pool-size=1', '--max-semi-space-size=1', `${guestFolder}/init.js`, boxId]
}
