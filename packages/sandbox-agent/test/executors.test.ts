import { randomUUID } from 'node:crypto'
import { closeWorkerHosts } from '@coppice/sandbox-agent'
import {
  codingExecutor,
  commandExecutor,
  defineAgent,
  fanoutDriver,
  openGateway,
  refineDriver,
  sandboxExecutor,
} from 'coppice'
import { startScriptedProvider } from 'coppice/testing'
import { beforeEach, expect, onTestFinished, test, vi } from 'vitest'
import { startRoot } from '#support/in-process'
import { tempFolder } from '#support/processes'
import { ORACLE, processesWith, tracesOf } from '#support/sandboxes'
import { eventOf } from '#support/waiting'

beforeEach(() => {
  const dir = tempFolder()
  vi.stubEnv('COPPICE_SANDBOX_DIR', dir)
  onTestFinished(async () => {
    const traces = tracesOf(dir, [])
    await closeWorkerHosts()
    expect(traces).toEqual([])
  })
})

const resultOf = async (root, options) => (await startRoot(root, options)).run.result()
const tireless = (prompt, more = {}, agent = {}) =>
  sandboxExecutor({
    name: 'loop',
    agents: [{ name: 'oracle', box: ORACLE, ...agent }],
    driver: refineDriver({ prompt: () => prompt, feedback: () => prompt }),
    validate: (score) => ({ valid: false, score }),
    lineage: { sessionContinuity: true },
    ...more,
  })
const SPENDS = 'say({ type: "usage", usage: { tokens: 30 } }); return message.turn'

test('a sandbox executor passes its lineage through, and stops at its budget with the best so far', async () => {
  const result = await resultOf(tireless(SPENDS), { budget: { iterations: 3 } })
  expect(result).toMatchObject({
    status: 'done',
    verdict: { valid: false, score: 3 },
    spent: { iterations: 3, tokens: 90 },
    out: { endedBy: 'budget-exhausted', winner: { index: 2, out: 3 }, spent: { iterations: 3, tokens: 90 } },
  })
})

test('usage is charged while the turn is still going', async () => {
  const { run } = await startRoot(tireless('say({ type: "usage", usage: { tokens: 30 } }); for (;;);'))
  await eventOf(run, { type: 'charged' })
  await run.cancel()
  expect(await run.result()).toMatchObject({ reason: 'cancelled', spent: { tokens: 30, iterations: 1 } })
})

test('maxCost is held before each turn, so the cap is never passed', async () => {
  const result = await resultOf(tireless(SPENDS, {}, { maxCost: { tokens: 50 } }), { budget: { tokens: 120 } })
  expect(result).toMatchObject({ status: 'done', spent: { tokens: 90, iterations: 3 } })
  const none = await resultOf(tireless(SPENDS, {}, { maxCost: { tokens: 50 } }), { budget: { tokens: 40 } })
  expect(none).toMatchObject({ reason: 'budget-exhausted', spent: { tokens: 0 } })
})

test("each turn has a gateway token of its own, whose calls are that iteration's cost", async () => {
  const provider = await startScriptedProvider(() => 'one two three')
  const gateway = await openGateway({ providers: { p: { api: 'openai', baseUrl: `${provider.url}/v1` } } })
  onTestFinished(() => Promise.all([gateway.close(), provider.close()]))
  const prompt = `const body = JSON.stringify({ model: 'gpt-5-mini', messages: [{ role: 'user', content: 'hi' }] })
    const ask = async (token) => {
      const reply = await fetch(message.env.COPPICE_GATEWAY_URL + '/p/chat/completions', { method: 'POST', body, headers: { authorization: 'Bearer ' + token } })
      await reply.text()
      return reply.status
    }
    return await ask(memory.token) + ' ' + await ask(memory.token = message.env.COPPICE_GATEWAY_TOKEN)`
  const loop = tireless(
    prompt,
    { maxIterations: 2, validate: () => ({ valid: false }) },
    { box: { ...ORACLE, gateway } },
  )
  const { out, spent } = await resultOf(loop, {})
  const [{ input, output }] = provider.requests.map(({ bill }) => bill)
  expect(out.iterations).toMatchObject([0, 1].map(() => ({ out: '401 200', spent: { tokens: input + output } })))
  expect(spent).toEqual(out.spent)
})

const CALL_MODEL = `const { COPPICE_GATEWAY_URL: url, COPPICE_GATEWAY_TOKEN: token } = env
  const body = JSON.stringify({ model: 'gpt-5-mini', messages: [{ role: 'user', content: 'hi' }] })
  const reply = await fetch(url + '/openai/chat/completions', { method: 'POST', body, headers: { authorization: 'Bearer ' + token } })
  await reply.text()`

test.each(['sandbox', 'coding'])('a %s leaf that is done after a refused call is not reused', async (kind) => {
  const provider = await startScriptedProvider(() => 'one two three')
  const baseUrl = `${provider.url}/v1`
  const gateway = await openGateway({ providers: { openai: { api: 'openai', baseUrl } } })
  onTestFinished(() => Promise.all([gateway.close(), provider.close()]))
  const env = { OPENAI_API_KEY: 'made-up', OPENAI_BASE_URL: baseUrl, ANTHROPIC_API_KEY: '' }
  for (const [name, value] of Object.entries(env)) vi.stubEnv(name, value)
  const files = { 'agent.mjs': `const { env } = process; ${CALL_MODEL}; console.log(reply.status)` }
  const leaf =
    kind === 'coding'
      ? codingExecutor({ name: 'code', agent: { command: 'node agent.mjs' }, backend: 'process', box: { files } })
      : tireless(
          `const { env } = message; ${CALL_MODEL}; return reply.status`,
          { validate: () => ({ valid: true }) },
          { box: { ...ORACLE, gateway } },
        )
  const root = defineAgent({
    name: 'root',
    act: (_, scope) => scope.call(leaf, 'Go.').then((out) => Number(out.winner?.out ?? out)),
  })
  const { run, client } = await startRoot(root, { actors: [leaf], budget: { tokens: 1 } })
  expect(await run.result()).toMatchObject({ out: 402 })
  const next = await client.start(root, undefined, { from: run.id, budget: { tokens: 100_000 } })
  expect(await next.result()).toMatchObject({ out: 200 })
  const warningsOf = async (each) => (await each.view()).nodes[1].settled.warnings
  expect(await Promise.all([run, next].map(warningsOf))).toMatchObject([[{ code: 'CALL_REFUSED' }], undefined])
})

test('a loop whose every iteration fails has no result, and a bad definition is refused at once', async () => {
  const loop = tireless('', { driver: fanoutDriver({ width: 2, prompt: () => 'throw new Error("no luck")' }) })
  expect((await resultOf(loop, {})).error).toMatchObject({
    code: 'NO_RESULT',
    message: expect.stringContaining('no luck'),
  })
  expect(() => tireless('', {}, { box: {} })).toThrow('must name the session program')
})

test("a command gets its task and none of the worker's secrets, and fails with its last words", async () => {
  vi.stubEnv('A_SECRET', 'hidden')
  const echo = commandExecutor({ name: 'echo', command: ['sh', '-c', 'cat; echo " $A_SECRET$PWD"'] })
  expect((await resultOf(echo, { task: { n: 1 } })).out).toEqual({
    exitCode: 0,
    stdout: `{"n":1} ${process.cwd()}\n`,
    stderr: '',
  })
  const fail = commandExecutor({
    name: 'fail',
    command: (word) => ['sh', '-c', 'echo "$0" >&2; exit 2', word],
    box: {},
  })
  expect((await resultOf(fail, { task: '$(id)' })).error).toMatchObject({
    code: 'COMMAND_FAILED',
    message: 'sh exited with status 2:\n$(id)',
  })
})

test("a cancel ends a command's whole process tree before the leaf settles", async () => {
  const word = randomUUID()
  const script = `(setsid sh -c 'echo up; sleep 1000; : ${word}' &); trap '' TERM; env -i sh -c 'sleep 1000; : ${word}'`
  const { run } = await startRoot(commandExecutor({ name: 'breed', command: ['sh', '-c', script] }))
  await eventOf(run, { type: 'progressed' })
  expect(processesWith(word).length).toBeGreaterThan(1)
  await run.cancel()
  expect(await run.result()).toMatchObject({ reason: 'cancelled' })
  expect(processesWith(word)).toEqual([])
})
