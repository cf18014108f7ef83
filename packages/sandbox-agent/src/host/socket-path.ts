import { closeSync, openSync } from 'node:fs'
import { join } from 'node:path'
import { InputError } from '@coppice/actor-core'

const MAX_SOCKET_PATH = 100

/** A name for a socket in `folder` that is short enough for the kernel. It holds until `release` is called. */
export function socketIn(folder: string, name: string): { path: string; release(): void } {
  if (process.platform === 'linux') {
    const fd = openSync(folder, 'r')
    return { path: `/proc/self/fd/${fd}/${name}`, release: () => closeSync(fd) }
  }
  const path = join(folder, name)
  if (Buffer.byteLength(path) <= MAX_SOCKET_PATH) return { path, release() {} }
  throw new InputError('INVALID_OPTION', `${folder} is too long a path for a socket. Give the host a shorter "dir".`)
}
