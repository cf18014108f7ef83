import { once } from 'node:events'
import { existsSync } from 'node:fs'
import { createRequire } from 'node:module'
import { homedir } from 'node:os'
import { extname, join, resolve } from 'node:path'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { InputError, messageOf } from '@coppice/actor-core'
import * as coppice from '@coppice/coppice'
import * as actors from '@coppice/coppice/actors'
import * as testing from '@coppice/coppice/testing'
import { type App, defineApp } from '@coppice/supervisor'

const { createJiti } = createRequire(import.meta.url)('jiti') as typeof import('jiti')

const EXTENSIONS = ['.ts', '.mts', '.cts', '.js', '.mjs', '.cjs']

/** The app gets the copy of Coppice that is running it, wherever that is installed. */
const virtualModules = { coppice, 'coppice/actors': actors, 'coppice/testing': testing }

/** The default is a folder in /tmp, where another user could plant code. */
const fsCache = join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'coppice')

/** The error's message, and the place in the user's own code that it came from. */
function explain(error: unknown): string {
  const message = messageOf(error)
    .replace(/\nRequire stack:.*/s, '')
    .replace(/\s*\n\s*/g, ' ')
    .trim()
  const frames = error instanceof Error ? (error.stack?.match(/^\s+at .*/gm) ?? []) : []
  const ours = fileURLToPath(new URL('../..', import.meta.url))
  const frame = frames.find((line) => line.includes('/') && !/node:|node_modules/.test(line) && !line.includes(ours))
  const place = frame?.match(/(?:file:\/\/)?(\/[^()]+:\d+):\d+\)?$/)?.[1]
  return place ? `${message} (at ${place})` : message
}

/** Node would exit in silence if a top-level await could never end, and crash on a promise that nobody awaits. */
async function unlessStuck<T>(loading: Promise<T>): Promise<T> {
  const done = new AbortController()
  const fail = (event: string, toError: (value: unknown) => unknown) =>
    once(process, event, { signal: done.signal }).then(([value]) => Promise.reject(toError(value)))
  try {
    return await Promise.race([
      // Node reports a stray rejection only after the current turn.
      loading.then((loaded) => nextTurn(loaded)),
      fail('unhandledRejection', (reason) => reason),
      fail('beforeExit', () => new Error('an await at its top level never ends.')),
    ])
  } finally {
    done.abort()
  }
}

export async function loadApp(path: string): Promise<App> {
  const refuse = (why: string) => new InputError('INVALID_APP', `Cannot load the app ${path}: ${why}`)
  if (!existsSync(path)) throw refuse('there is no such file.')
  if (!EXTENSIONS.includes(extname(path))) throw refuse('an app is a .ts, .js or .mjs module.')

  let exported: Partial<App> | undefined
  try {
    const jiti = createJiti(resolve(path), { virtualModules, fsCache, tsconfigPaths: true })
    exported = await unlessStuck(jiti.import<Partial<App>>(resolve(path), { default: true }))
  } catch (error) {
    throw refuse(explain(error))
  }
  if (!Array.isArray(exported?.actors)) throw refuse('it must end with "export default defineApp({ root, actors })".')
  return defineApp(exported)
}
