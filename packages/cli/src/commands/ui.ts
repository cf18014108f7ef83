import { randomBytes } from 'node:crypto'
import { InputError, unlessAborted } from '@coppice/actor-core'
import { serveConsole } from '@coppice/console'
import { type Connection, openConnection } from '../connection.js'
import { readableLogger } from '../output/log-line.js'
import { print } from '../output/stdout.js'
import { toldToStop } from './told-to-stop.js'

export interface ConsoleFlags {
  port: number
  host: string
  allowHost?: string[]
}

/** Serves the console until this process is told to stop. `beside` starts what goes with it, and gives the way to stop that. */
export async function withConsole(
  { port, host, allowHost = [] }: ConsoleFlags,
  beside?: (connection: Connection) => () => Promise<void>,
): Promise<number> {
  const given = process.env.COPPICE_UI_TOKEN
  if (given && !/^[\x21-\x7e]+$/.test(given))
    throw new InputError('INVALID_OPTION', 'COPPICE_UI_TOKEN must be one word of plain ASCII.')
  const token = given || randomBytes(24).toString('base64url')
  const stop = toldToStop()
  const connection = await openConnection({ log: readableLogger() })
  let stopBeside: (() => Promise<void>) | undefined
  try {
    const { url, close } = await serveConsole(connection.cluster, { token, host, port, allowedHosts: allowHost })
    // After a "#", a token is sent to no server and is in no log.
    await print(
      given ? `The console is at ${url} and takes COPPICE_UI_TOKEN.` : `The console is at ${url}#token=${token}`,
    )
    stopBeside = beside?.(connection)
    await unlessAborted(() => stop, [connection.cluster.closed]).finally(close)
    return 0
  } finally {
    await stopBeside?.()
    await connection.close()
  }
}

export const ui = (flags: ConsoleFlags) => withConsole(flags)
