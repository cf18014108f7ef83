// An agent's sessions are files in its home. They are carried from one attempt to the next, which may be on another host.
import type { Box } from '@coppice/sandbox-agent'

const MAX_STATE_BYTES = 64 * 2 ** 20
const ARCHIVE = '.git/coppice.state'

const SAVE = `archive=$PWD/${ARCHIVE}; cd
for path; do shift; [ ! -e "$path" ] || set -- "$@" "$path"; done
[ $# -gt 0 ] && tar -czf "$archive" "$@"`

/** Gives nothing if there is none, or too much. The next attempt then starts a new session, with the whole prompt. */
export async function saveState(box: Box, paths: readonly string[]): Promise<Buffer | undefined> {
  const { exitCode } = await box.exec(['sh', '-c', SAVE, 'save', ...paths], { timeoutMs: 60_000 })
  return exitCode === 0 ? box.readFile(ARCHIVE, { maxBytes: MAX_STATE_BYTES }).catch(() => undefined) : undefined
}

export async function restoreState(box: Box, state: Uint8Array): Promise<boolean> {
  await box.writeFile(ARCHIVE, state)
  return (await box.exec(['sh', '-c', `tar -xzf ${ARCHIVE} -C ~ && rm ${ARCHIVE}`])).exitCode === 0
}
