// What the backends share whose init runs under a plain child of the host.
import { spawn } from 'node:child_process'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { InputError } from '@coppice/actor-core'
import { markedAs, stopTree, trySignal } from '../guest/process-tree.js'
import type { HostFolder } from '../host/host-folder.js'
import type { Backend, Berth } from './backend.js'
import { endInit, PID_FILE } from './end-init.js'

export interface Launch {
  argv: string[]
  env: Record<string, string>
}

export function childInitBackend(
  host: HostFolder,
  traits: Pick<Backend, 'name' | 'isolates' | 'check'>,
  launch: (berth: Berth) => Promise<Launch>,
): Backend {
  const deaths = new WeakMap<Berth, string>()
  const frozen = new WeakMap<Berth, number[]>()
  const whyNoMemory = () => `The ${traits.name} backend cannot save a box's memory.`
  const refuse = () => Promise.reject(new InputError('CANNOT_FORK', whyNoMemory()))

  return {
    ...traits,
    async start(berth) {
      const { argv, env } = await launch(berth)
      const child = spawn(argv[0] as string, argv.slice(1), {
        cwd: berth.link,
        env: { ...env, ...host.tools.hostMark, ...markedAs(berth.id) },
        detached: true,
        stdio: ['ignore', 'ignore', 'pipe'],
      })
      let said = ''
      child.stderr.on('data', (text) => (said = (said + text).slice(-2_000)))
      child.once('error', (error) => deaths.set(berth, error.message))
      child.once('close', (status) => deaths.set(berth, said.trim() || `its init ended with status ${status}.`))
      if (child.pid) writeFileSync(join(berth.path, PID_FILE), `${child.pid}`)
    },
    causeOfDeath: (berth) => deaths.get(berth),
    freeze: async (berth) => void frozen.set(berth, stopTree({ mark: berth.id })),
    async thaw(berth) {
      for (const pid of frozen.get(berth) ?? []) trySignal(pid, 'SIGCONT')
    },
    stop: (berth) => endInit(berth.id, berth.path),
    whyNoMemory,
    dump: refuse,
    restore: refuse,
  }
}
