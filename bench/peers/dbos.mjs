// A DBOS workflow that starts its children all at once, on a Postgres that syncs every commit. For each message that it
// gets, it replies with the sum.
import { DBOS } from '@dbos-inc/dbos-sdk'
import { url } from './postgres.mjs'

const child = DBOS.registerWorkflow(async (n) => n, { name: 'child' })
const parent = DBOS.registerWorkflow(
  async (count) => {
    const handles = await Promise.all(Array.from({ length: count }, (_, n) => DBOS.startWorkflow(child)(n + 1)))
    return (await Promise.all(handles.map((handle) => handle.getResult()))).reduce((sum, n) => sum + n, 0)
  },
  { name: 'parent' },
)
DBOS.setConfig({ name: 'bench', systemDatabaseUrl: url, runAdminServer: false, logLevel: 'error' })
await DBOS.launch()

process.on('message', async (count) => process.send(await parent(count)))
process.send('ready')
