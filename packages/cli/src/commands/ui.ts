import { randomBytes } from 'node:crypto'
import { InputError, unlessAborted } from '@coppice/actor-core'
import { serveConsole } from '@coppice/console'
import { type Connection, openConnection, useFolderOfRun } from '@coppice/coppice/internal'
import { readArchive } from '@coppice/plans'
import { readableLogger } from '../output/log-line.js'
import { print } from '../output/stdout.js'
import { findArchive } from '../plans/show.js'
import { onShutdownSignal } from './shutdown-signal.js'

export interface ConsoleFlags {
  port: number
  host: string
  allowHost?: string[]
}

async function openConsole(source: Parameters<typeof serveConsole>[0], flags: ConsoleFlags, page = '') {
  const { port, host, allowHost = [] } = flags
  const given = process.env.COPPICE_UI_TOKEN
  if (given && !/^[\x21-\x7e]+$/.test(given))
    throw new InputError('INVALID_OPTION', 'COPPICE_UI_TOKEN must be one word of plain ASCII.')
  const token = given || randomBytes(24).toString('base64url')
  const { url, close } = await serveConsole(source, { token, host, port, allowedHosts: allowHost })
  // After a "#", a token is sent to no server and is in no log.
  await print(`The console is at ${url}${page}${given ? ' and takes COPPICE_UI_TOKEN.' : `#token=${token}`}`)
  return close
}

/** Serves the console until this process is told to stop. `beside` starts what goes with it, and gives the way to stop that. */
export async function withConsole(
  flags: ConsoleFlags,
  beside?: (connection: Connection) => () => Promise<void>,
): Promise<number> {
  const stop = onShutdownSignal()
  const connection = await openConnection({ log: readableLogger() })
  let stopBeside: (() => Promise<void>) | undefined
  try {
    const close = await openConsole(connection.cluster, flags)
    stopBeside = beside?.(connection)
    await unlessAborted(() => stop, [connection.cluster.closed]).finally(close)
    return 0
  } finally {
    await stopBeside?.()
    await connection.close()
  }
}

/** An archive needs no servers. */
export async function ui(name: string | undefined, flags: ConsoleFlags): Promise<number> {
  useFolderOfRun()
  if (name === undefined) return withConsole(flags)
  const stop = onShutdownSignal()
  const archive = await readArchive(findArchive(name) ?? name)
  await stop.finally(await openConsole(archive, flags, `runs/${encodeURIComponent(archive.report.id)}`))
  return 0
}
