import { dirname, join } from 'node:path'
import { IDENTITY_FILE } from '../guest/protocol.js'
import type { HostFolder } from '../host/host-folder.js'
import { SYSTEM_PATH } from '../host/tools.js'
import { type Backend, refuseUnmet } from './backend.js'
import { childInitBackend } from './child-init.js'
import { GUEST_FOLDER, initCommand } from './init-command.js'

/** No isolation: a box is a folder and some processes, with all the rights of the user who runs the host. */
export async function processBackend(host: HostFolder): Promise<Backend> {
  return childInitBackend(
    host,
    { name: 'process', isolates: false, check: (config) => refuseUnmet('process', config, ['limits', 'root']) },
    async ({ id, files, link }) => ({
      argv: initCommand([process.execPath], GUEST_FOLDER, id),
      env: {
        PATH: `${process.env.PATH ?? SYSTEM_PATH}:${dirname(process.execPath)}`,
        LANG: 'C.UTF-8',
        HOME: join(files, 'home'),
        TMPDIR: join(files, 'tmp'),
        COPPICE_WORKSPACE: join(files, 'workspace'),
        COPPICE_IDENTITY_FILE: join(link, IDENTITY_FILE),
      },
    }),
  )
}
