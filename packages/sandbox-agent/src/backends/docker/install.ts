// Installs npm packages for an image. It is done in a box, so their scripts have no more rights than an agent has.
import { readFileSync } from 'node:fs'
import { homedir } from 'node:os'
import { InfraError } from '@coppice/actor-core'
import { describeFailure, exec } from '../../box/exec.js'
import type { HostFolder } from '../../host/host-folder.js'
import { LiveBox } from '../../host/live-box.js'
import type { Backend } from '../backend.js'
import { boxFolder, containerOf, copyIn, INSTALLED_INSIDE } from './container.js'
import type { Engine } from './engine.js'
import type { Installer } from './images.js'

const INSTALL_WITHIN_MS = 1_800_000
const NPM_SETTING = /^((@[^:]+:)?registry|strict-ssl|(https-|no)?proxy)$/

/** Certificates come on standard input. Nothing but the packages is left for the image. */
const INSTALL = `cat >~/ca.pem; [ ! -s ~/ca.pem ] || export NODE_EXTRA_CA_CERTS=~/ca.pem
npm install --global --prefix ${INSTALLED_INSIDE} --no-audit --no-fund --no-update-notifier "$@" || exit
chmod -R a-w ${INSTALLED_INSIDE}; find ~ /tmp -mindepth 1 -user box -delete; :`

/** Such a file may hold a private key as well. */
function certificatesIn(path: unknown): string[] {
  try {
    return readFileSync(String(path), 'utf8').match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g) ?? []
  } catch {
    return []
  }
}

/** How this machine's npm reaches its registry, without any credential. */
async function npmSettings({ tools }: HostFolder, env: Record<string, string>) {
  const settings: Record<string, unknown> = await tools
    .run(['npm', 'config', 'list', '--json'], { env, cwd: homedir(), timeoutMs: 60_000 })
    .then(JSON.parse)
    .catch(() => ({}))
  // npm does not list a setting that has a password in it.
  const all = {
    registry: env.npm_config_registry,
    ...settings,
    'https-proxy': settings['https-proxy'] ?? env.https_proxy ?? env.HTTPS_PROXY,
  }
  const flags = Object.entries(all)
    .filter(([name, value]) => NPM_SETTING.test(name) && `${value ?? ''}` !== '')
    .map(([name, value]) => `--${name}=${`${value}`.replace(/(?<=:\/\/)[^/]*@/, '')}`)
  return { flags, certificates: [settings.cafile, env.NODE_EXTRA_CA_CERTS].flatMap(certificatesIn).join('\n') }
}

export function npmInstaller(host: HostFolder, engine: Engine, backend: () => Backend): Installer {
  return async (image, packages, signal, use) => {
    const { flags, certificates } = await npmSettings(host, engine.env)
    const box = new LiveBox(host, backend(), { image, network: true })
    try {
      await box.startFresh(signal)
      await copyIn(engine, containerOf(box.id), [boxFolder(INSTALLED_INSIDE)], signal)
      // Agents fetch or link their binaries in such a script.
      const argv = ['sh', '-c', INSTALL, 'sh', '--ignore-scripts=false', ...flags, '--', ...packages]
      const result = await exec(box.guest, {}, argv, { stdin: certificates, timeoutMs: INSTALL_WITHIN_MS, signal })
      if (result.exitCode !== 0) {
        const remedy = 'To skip this installation, use an image that already has the program.'
        throw new InfraError(
          'INSTALL_FAILED',
          `Installing ${packages.join(', ')} ${describeFailure(result)}\n${remedy}`,
        )
      }
      await use(containerOf(box.id))
    } finally {
      await box.delete()
    }
  }
}
