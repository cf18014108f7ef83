import { InputError } from '@coppice/actor-core'
import type { SandboxHost } from './box.js'
import type { HostLine } from './service.js'

const lines = new WeakMap<SandboxHost, HostLine>()

export function lineOf(host: SandboxHost): HostLine {
  const line = lines.get(host)
  if (line) return line
  throw new InputError('INVALID_OPTION', 'That is not a host. Pass one from openSandboxHost or connectSandboxHosts.')
}

/** Whether a checkpoint can get from one host to the other. */
export function canTravel(from: SandboxHost, to: SandboxHost): boolean {
  return from.id === to.id || (from.backend === to.backend && [from, to].every((host) => lines.get(host)?.transfer))
}

export const rememberLine = (host: SandboxHost, line: HostLine) => void lines.set(host, line)
