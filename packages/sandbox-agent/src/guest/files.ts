// Files go in and out through the init, so a link in the box can lead nowhere that the box could not reach itself.
// The calls are synchronous, since Node's thread pool could not start in a box that is at its limit of processes.
import { closeSync, constants, fchmodSync, fstatSync, mkdirSync, openSync, readSync, writeSync } from 'node:fs'
import { dirname } from 'node:path'
import { inWorkspace } from './child.js'
import { type Call, type Data, failure, type Guest, PIECE_BYTES } from './protocol.js'

async function withFile(verb: string, path: string, open: (path: string) => number, use: (fd: number) => unknown) {
  let fd: number | undefined
  try {
    fd = open(inWorkspace(path))
    if (!fstatSync(fd).isFile()) throw new Error('it is not a regular file')
    await use(fd)
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException
    throw failure(
      code === 'ENOENT' ? 'FILE_NOT_FOUND' : 'INVALID_FILE',
      `Cannot ${verb} ${path} in the box: ${message}`,
    )
  } finally {
    if (fd !== undefined) closeSync(fd)
  }
}

export function write({ path, offset, data, mode }: Parameters<Guest['write']>[0]): Promise<void> {
  const open = (full: string) => {
    mkdirSync(dirname(full), { recursive: true })
    const anew = offset === 0 ? constants.O_CREAT | constants.O_TRUNC : 0
    return openSync(full, constants.O_WRONLY | constants.O_NONBLOCK | anew)
  }
  return withFile('write', path, open, (fd) => {
    const bytes = Buffer.from(data, 'base64')
    for (let done = 0; done < bytes.length; ) done += writeSync(fd, bytes, done, bytes.length - done, offset + done)
    if (mode !== undefined) fchmodSync(fd, mode)
  })
}

export function read({ path }: { path: string }, { emit, signal }: Call<Data>): Promise<void> {
  const open = (full: string) => openSync(full, constants.O_RDONLY | constants.O_NONBLOCK)
  return withFile('read', path, open, async (fd) => {
    const chunk = Buffer.allocUnsafe(PIECE_BYTES)
    for (let size = readSync(fd, chunk); size > 0 && !signal.aborted; size = readSync(fd, chunk)) {
      await emit(chunk.toString('base64', 0, size))
    }
  })
}
