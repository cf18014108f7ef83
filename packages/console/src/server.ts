import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { type AddressInfo, isIPv6 } from 'node:net'
import { InputError, messageOf } from '@coppice/actor-core'
import type { Archive } from '@coppice/plans'
import type { Cluster } from '@coppice/supervisor'
import { getRequestListener } from '@hono/node-server'
import { Hono } from 'hono'
import { archiveRoutes } from './archive-routes.js'
import { bearerOnly, ownPageOnly } from './guard.js'
import { dataRoutes } from './routes.js'

const ASSETS = { 'main.js': 'text/javascript', 'main.css': 'text/css', 'icon.svg': 'image/svg+xml' }
const EVERYWHERE = ['0.0.0.0', '::']

const asset = (name: string) => readFileSync(new URL(`assets/${name}`, import.meta.url), 'utf8')

export interface ConsoleOptions {
  token: string
  host: string
  port: number
  /** Names that it answers to, beside loopback's and `host`. */
  allowedHosts: string[]
}

/** The page holds no data, so only the routes that it calls need the token. */
export async function serveConsole(source: Cluster | Archive, { token, host, port, allowedHosts }: ConsoleOptions) {
  const name = EVERYWHERE.includes(host) ? '127.0.0.1' : isIPv6(host) ? `[${host}]` : host
  const page = asset('index.html')
  const app = new Hono()
    .use(ownPageOnly([name, ...allowedHosts], page))
    .use('/api/*', bearerOnly(token))
    .route('/api', 'report' in source ? archiveRoutes(source) : dataRoutes(source))
  for (const [file, type] of Object.entries(ASSETS)) {
    const text = asset(file)
    app.get(`/assets/${file}`, (c) => c.body(text, 200, { 'content-type': `${type}; charset=utf-8` }))
  }
  app.get('*', (c) => c.html(page))

  const server = createServer(getRequestListener(app.fetch, { overrideGlobalObjects: false }))
  await once(server.listen(port, host), 'listening').catch((cause) => {
    throw new InputError('INVALID_OPTION', `The console cannot listen: ${messageOf(cause)}. Choose another --port.`, {
      cause,
    })
  })
  return {
    url: `http://${name}:${(server.address() as AddressInfo).port}/`,
    close() {
      server.close()
      server.closeAllConnections()
    },
  }
}
