import { existsSync, realpathSync } from 'node:fs'
import { basename, dirname, join, relative, resolve } from 'node:path'
import { AsyncEvent, InputError } from '@coppice/actor-core'
import type { Connection } from '@coppice/coppice/internal'
import { usePlanFolder } from '@coppice/coppice/internal'
import { watch } from 'chokidar'
import { parseLabels } from '../input/flags.js'
import { filesOf } from '../input/imports.js'
import { markServedByDev } from '../local/dev-mark.js'
import { LocalWorkers, workerFlags } from '../local/local-workers.js'
import { readableTo } from '../output/log-line.js'
import { escapeForTerminal } from '../output/terminal.js'
import { isPlanFile } from '../plans/flags.js'
import { type ConsoleFlags, withConsole } from './ui.js'

/** An editor saves a file in several steps. */
const SETTLE_MS = 100
const GRACE_MS = 5_000

const say = (line: string) => console.error(escapeForTerminal(line))

/** The nearest folder with a package.json, or else the app's own. */
function projectOf(app: string): string {
  for (let folder = dirname(app); folder !== dirname(folder); folder = dirname(folder)) {
    if (existsSync(join(folder, 'package.json'))) return folder
  }
  return dirname(app)
}

function watchCode(project: string, onChange: (path: string) => void) {
  return watch(project, {
    ignoreInitial: true,
    ignored: (path, stats) =>
      path !== project &&
      (/^(\..*|node_modules)$/.test(basename(path)) || (stats?.isFile() === true && !/\.[cm]?[jt]sx?$/.test(path))),
  })
    .on('all', (event, path) => event.endsWith('Dir') || onChange(path))
    .on('error', (error) => say(`Cannot watch for changes: ${error}`))
}

function keepServing(connection: Connection, app: string, flags: string[]): () => Promise<void> {
  const changes = new AsyncEvent()
  let changed = ''
  let stopping = false
  let broken = false
  let files = new Set<string>()
  const isApp = !isPlanFile(app)
  const entry = isApp ? realpathSync(app) : resolve(app)
  const unmark = connection.isLocal && isApp ? markServedByDev(app) : undefined
  const watcher = watchCode(projectOf(entry), (path) => {
    // A leaf that writes some other file must not be stopped for it.
    if (!broken && !files.has(path)) return
    changed = relative('.', path)
    changes.set()
  })

  async function serve(): Promise<void> {
    await new Promise<void>((ready) => watcher.once('ready', ready))
    while (!stopping) {
      broken = false
      files = filesOf(entry)
      const workers = new LocalWorkers({ connection, app, flags, onLine: readableTo(say) })
      void workers.ready.then(() => say(`Serving ${app}. To start a run: coppice run ${app}`))
      workers.failure.catch(() => {
        broken = true
        say(`${app} cannot be served. Waiting for it to change.`)
      })
      await changes.wait()
      if (!stopping) say(`${changed} has changed: reloading.`)
      await workers.stop(GRACE_MS)
      await changes.wait(SETTLE_MS)
    }
  }

  const serving = serve()
  return async () => {
    stopping = true
    unmark?.()
    changes.set()
    await serving
    await watcher.close()
  }
}

export async function dev(app: string, flags: ConsoleFlags & { slots?: number; label?: string[] }): Promise<number> {
  parseLabels(flags.label)
  if (!isPlanFile(app) && !existsSync(app))
    throw new InputError('INVALID_APP', `Cannot load the app ${app}: there is no such file.`)
  if (isPlanFile(app)) usePlanFolder()
  return withConsole(flags, (connection) => keepServing(connection, app, workerFlags(flags)))
}
