import type { SandboxHost } from './box.js'
import { BoxHandle } from './box-handle.js'
import type { CheckpointHandle } from './checkpoint-handle.js'
import { rememberLine } from './host-connections.js'
import { type HostLine, quietly } from './service.js'
import { checkSpec } from './spec.js'

/** What users hold of a host. */
export function toHost(line: HostLine): SandboxHost {
  const { info, service } = line
  let closing: Promise<void> | undefined
  const host: SandboxHost = {
    ...info,
    criuStatus: () => service.criuStatus(),
    async create(given = {}, { signal } = {}) {
      const spec = checkSpec(given)
      const { copy, root, readOnly, network, limits } = spec
      const call = quietly(signal)
      const shape = { copy, root, readOnly, network, limits }
      const checkpoint = await (spec.from as CheckpointHandle | undefined)?.idOn(line, call.signal)
      const id = await (checkpoint ? service.fork({ checkpoint, shape }, call) : service.create(shape, call))
      return BoxHandle.adopt(id, host, spec, call.signal)
    },
    close() {
      closing ??= line.close()
      return closing
    },
  }
  rememberLine(host, line)
  return host
}
