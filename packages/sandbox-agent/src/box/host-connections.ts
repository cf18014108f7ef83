import { InputError } from '@coppice/actor-core'
import type { Box, SandboxHost } from './box.js'
import type { HostConnection } from './service.js'

const connections = new WeakMap<SandboxHost, HostConnection>()

export function connectionOf(host: SandboxHost): HostConnection {
  const connection = connections.get(host)
  if (connection) return connection
  throw new InputError('INVALID_OPTION', 'That is not a host. Pass one from openSandboxHost or connectSandboxHosts.')
}

/** Whether a checkpoint can get from one host to the other. */
export function canTravel(from: SandboxHost, to: SandboxHost): boolean {
  return (
    from.id === to.id || (from.backend === to.backend && [from, to].every((host) => connections.get(host)?.transfer))
  )
}

/**
 * What a box has changed since it started from a checkpoint. A folder that was moved or deleted stands for all that was in it,
 * and a file with several hard links is there only under the name that was used. Gives nothing unless the box is an overlay
 * on a host in this process, with a few thousand changes at most.
 */
export const fileChangesOf = ({ host, id }: Box) => connectionOf(host).fileChanges?.(id)

export const rememberConnection = (host: SandboxHost, connection: HostConnection) =>
  void connections.set(host, connection)
