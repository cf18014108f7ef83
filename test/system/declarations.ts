// Each of these has an inferred type, which must be one that a library's own declarations can name.
import * as c from 'coppice'
import { openActorStore, openActorSystem } from 'coppice/actors'
import { startScriptedProvider, startTestCluster } from 'coppice/testing'

const name = 'name'
export const model = c.modelExecutor({ name, model: 'gpt-4o' })
export const led = c.modelLed({ name, model: { model: 'gpt-4o' }, catalogue: [] })
export const best = c.bestOfN({ name, profiles: [{ actor: model }] })
export const wide = c.progressiveWidening({ name, actor: model })
export const command = c.commandExecutor({ name, command: ['true'] })
export const coding = c.codingExecutor({ name, agent: 'claude' })
export const loop = c.sandboxExecutor({ name, agents: [], driver: c.refineDriver() })
export const channels = { topic: c.channels.topic<string>(), said: c.channels.messages(), all: c.channels.barrier(2) }
export const set = new c.ChannelSet(channels)
export const graph = c.defineGraph({ name, channels, nodes: {}, edges: [] })
export const app = c.defineApp({ root: graph })
export const results = [c.compareCompute({}), c.selectWinner([{ status: 'done' }])] as const
export const openers = async () =>
  [
    await c.connect(),
    await c.openGateway({ providers: {} }),
    await openActorSystem({ natsUrl: '' }),
    await (await openActorStore({ redisUrl: '' })).reap(),
    (await startScriptedProvider(() => '')).requests,
    // The two entry points know the same actors.
    await (await startTestCluster({ app })).client.start(model, 'prompt'),
  ] as const
export const inAgent = async (scope: c.Scope) =>
  [
    await scope.budget(),
    await scope.spawn(model, ''),
    scope.channels(name, channels),
    (await scope.view()).unserved,
  ] as const
export const inLeaf = (ctx: c.ExecutorContext) => [ctx.blobs, ctx.channels(name, channels).watch()] as const
export const inBox = async (box: c.Box) =>
  [await box.checkpoint(), await box.host.criuStatus(), await box.session('').status(), box.host.backend] as const
export const inGraph = async (run: c.Run) =>
  (await graph.history(run)).map((at) => [at.next, at.before, graph.forkFrom(at)] as const)
