// The tool loop as a DBOS workflow, with a step for each model call and each tool call. A model call's step is the one
// that DBOS's own middleware makes; that package needs other major versions of DBOS and of the AI SDK.
import { DBOS } from '@dbos-inc/dbos-sdk'
import { createJiti } from 'jiti'
import { url } from './postgres.mjs'

const { lookUp } = await createJiti(import.meta.url).import('../lookup-loop.ts')

const inSteps = {
  middleware: {
    specificationVersion: 'v3',
    wrapGenerate: ({ doGenerate }) => DBOS.runStep(doGenerate, { name: 'model' }),
  },
  runTool: (_, run) => DBOS.runStep(async () => run(), { name: 'tool' }),
}
const loop = DBOS.registerWorkflow((task) => lookUp(task, inSteps), { name: 'loop' })
DBOS.setConfig({ name: 'bench', systemDatabaseUrl: url, runAdminServer: false, logLevel: 'error' })
await DBOS.launch()

const ANSWERS = {
  durable: (task) => DBOS.withNextWorkflowID(task.prompt, () => loop(task)),
  steps: async (task) => (await DBOS.listWorkflowSteps(task.prompt)).length,
  plain: (task) => lookUp(task, { runTool: (_, run) => run() }),
}
process.on('message', async ([question, task]) => process.send(await ANSWERS[question](task)))
process.send('ready')
