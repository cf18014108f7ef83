// Node gives a child sockets for its standard streams, and a socket cannot be opened by name: `echo >/dev/stderr` would
// fail. So commands get real pipes and a real file, which have no name by the time that they start.
import { execFileSync } from 'node:child_process'
import { appendFileSync, constants, mkdirSync, openSync, unlinkSync } from 'node:fs'
import { Socket } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as delay, setImmediate as nextTurn } from 'node:timers/promises'
import { newId } from './process-tree.js'
import type { Input } from './protocol.js'

/** After a program has ended, how long to wait for its output to close. A background process may keep it open. */
const LINGER_MS = 50
/** More than a pipe holds, so all that the program itself wrote. */
const MAX_LATE_BYTES = 2 ** 21

function tempPath(id = newId()): string {
  mkdirSync(tmpdir(), { recursive: true })
  return join(tmpdir(), `.coppice-${id}`)
}

export function addInput({ id, data }: Input): string {
  const path = tempPath(id)
  appendFileSync(path, Buffer.from(data, 'base64'), { mode: 0o600 })
  return path
}

export function openInput(last: Input | undefined): number {
  if (!last) return openSync('/dev/null', 'r')
  const path = addInput(last)
  const fd = openSync(path, 'r')
  unlinkSync(path)
  return fd
}

export interface Pipe {
  reader: Socket
  writer: number
}

export function openOutputs(): [stdout: Pipe, stderr: Pipe] {
  const paths = [tempPath(), tempPath()]
  execFileSync('mkfifo', paths, { stdio: 'ignore' })
  return paths.map((path) => {
    const fd = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK)
    const writer = openSync(path, constants.O_WRONLY)
    unlinkSync(path)
    return { reader: new Socket({ fd, writable: false }).on('error', () => {}), writer }
  }) as [Pipe, Pipe]
}

/** Hands a program's output to `take`, no faster than it takes it. What is printed after the end is read and dropped. */
export async function pump(output: Socket, ended: Promise<unknown>, take: (chunk: Buffer) => Promise<void>) {
  const closed = new Promise((resolve) => output.once('close', resolve))
  let taken = Promise.resolve()
  let lateBytes: number | undefined
  const onData = (chunk: Buffer) => {
    if (lateBytes === undefined) output.pause()
    else if (lateBytes > MAX_LATE_BYTES) return
    else lateBytes += chunk.length
    taken = taken.then(() => take(chunk)).then(() => void output.resume())
  }
  output.on('data', onData)
  await ended
  lateBytes = 0
  output.resume()
  // The extra turn polls the pipe once more, in case that this process was stalled until the timer was due.
  await Promise.race([closed, delay(LINGER_MS).then(() => nextTurn())])
  output.off('data', onData)
  await taken
}
