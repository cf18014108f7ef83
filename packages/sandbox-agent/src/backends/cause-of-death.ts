import type { ChildProcess } from 'node:child_process'

const LAST_WORDS_CHARS = 2_000

/** Tells `note` why the process that runs a box's init has ended: by the end of its standard error, or else its status. */
export function watchForDeath(child: ChildProcess, note: (cause: string) => void): void {
  let said = ''
  child.stderr?.on('data', (text) => (said = (said + text).slice(-LAST_WORDS_CHARS)))
  child.once('error', (error) => note(error.message))
  child.once('close', (status) => note(said.trim() || `its main process ended with status ${status}.`))
}
