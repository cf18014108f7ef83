import { deepEqual, equal, match, ok } from 'node:assert/strict'
import type { ChildProcess, Serializable } from 'node:child_process'
import { randomUUID } from 'node:crypto'
import { once } from 'node:events'
import { Agent, type IncomingMessage, request } from 'node:http'
import { setTimeout as delay } from 'node:timers/promises'
import type { LoopResult, LoopTask } from './lookup-loop.js'
import { interleave, median, type Row, spread } from './measure.js'
import { type GatewayAddresses, gatewayHost, recordedLoop } from './model-actors.js'
import { nthEvent, type Stage, startRoles } from './stage.js'

const ROUNDS = 5
const CALLS_PER_ROUND = 60
/** Enough for V8 to have compiled what each process runs for a call. */
const WARM_UP_CALLS = 200
/** Lets what one system does after a reply end before the next one is timed. */
const REST_MS = 2
const TURNS = 50
const WARM_UP_LOOPS = 15

async function ask<Answer>(peer: ChildProcess, question: Serializable): Promise<Answer> {
  peer.send(question)
  return (await once(peer, 'message'))[0]
}

const agent = new Agent({ keepAlive: true })

async function post(url: string, headers = {}, body = ''): Promise<{ firstByteMs: number; text: string }> {
  await delay(REST_MS)
  const startedAt = performance.now()
  const sent = request(url, { agent, method: 'POST', headers }).end(body)
  const [reply] = (await once(sent, 'response')) as [IncomingMessage]
  let [firstByteMs, text] = [0, '']
  reply.on('data', (chunk) => {
    firstByteMs ||= performance.now() - startedAt
    text += chunk
  })
  await once(reply, 'end')
  equal(reply.statusCode, 200, text)
  return { firstByteMs, text }
}

type Medians = Record<string, number>

/** Takes `count` samples of each in turn, and gives the median of each. */
async function mediansOf(takers: Record<string, () => Promise<number>>, count: number): Promise<Medians> {
  const samples = Object.entries(await interleave(takers, { rounds: count, warmUp: false }))
  return Object.fromEntries(samples.map(([name, times]) => [name, median(times)]))
}

export async function throughGateway({ client, worker, peer }: Stage): Promise<Row[]> {
  const urlOf = async (script: string, ...args: string[]) => ask<string>(await peer(script, ...args), 'url')
  const providerUrl = await urlOf('provider.mjs')
  const [proxyUrl, portkeyUrl] = await Promise.all([
    urlOf('proxy.mjs', providerUrl),
    urlOf('portkey.mjs'),
    worker('supervisor,executor'),
  ])
  const run = await client.start(gatewayHost, providerUrl, { budget: { usd: 100 } })
  const opened = await nthEvent(run, 1, ({ type }) => type === 'progressed')
  const { url, token, commitUrl } = (opened as { value: GatewayAddresses }).value
  const headers = {
    authorization: `Bearer ${token}`,
    'content-type': 'application/json',
    'x-portkey-provider': 'openai',
    'x-portkey-custom-host': `${providerUrl}/v1`,
  }

  const rows: Row[] = []
  for (const stream of [false, true]) {
    const firstByte = (base: string) => async () => {
      const messages = [{ role: 'user', content: `Hello, ${randomUUID()}.` }]
      const body = JSON.stringify({ model: 'gpt-4o', messages, max_tokens: 20, stream })
      const { firstByteMs, text } = await post(`${base}/v1/chat/completions`, headers, body)
      match(text, /Hello .*to .*you\./s)
      return firstByteMs
    }
    const peers: Record<string, () => Promise<number>> = { 'a bare proxy': firstByte(proxyUrl) }
    // Portkey 1.15.2 answers a streamed call with status 500 on Node 20.
    if (!stream) peers.Portkey = firstByte(portkeyUrl)
    const commit = async () => Number((await post(commitUrl)).text)
    const takers = { direct: firstByte(providerUrl), ours: firstByte(url), ...peers, commit }
    await mediansOf(takers, WARM_UP_CALLS)
    const rounds: Medians[] = []
    while (rounds.length < ROUNDS) rounds.push(await mediansOf(takers, CALLS_PER_ROUND))

    const added = (name: string) => rounds.map((round) => (round[name] as number) - (round.direct as number))
    const commits = rounds.map((round) => round.commit as number)
    for (const name of Object.keys(peers)) {
      const ratio = median(added('ours')) / (median(added(name)) + median(commits))
      rows.push({
        work: `the gateway, added to the first byte of a ${stream ? 'streamed' : 'whole'} reply`,
        result: `${ratio.toFixed(2)} times ${name} and a hold: ${spread(added('ours'), 2)} against ${spread(added(name), 2)} and ${spread(commits, 2)} ms`,
        target: 'at most 1 time',
        met: ratio <= 1,
      })
    }
  }
  return rows
}

export async function toolLoopBesideDbos(stage: Stage): Promise<Row[]> {
  const [provider, dbos] = await Promise.all([
    stage.peer('provider.mjs', String(TURNS)),
    stage.peer('dbos-loop.mjs'),
    startRoles(stage),
  ])
  const providerUrl = await ask<string>(provider, 'url')
  const pages = Array.from({ length: TURNS - 1 }, (_, n) => `Page ${n + 1}`)

  /** Times one loop, and checks its result. Gives what the provider billed for it too. */
  async function timeLoop(loop: (task: LoopTask) => Promise<LoopResult>) {
    const task = { providerUrl, prompt: `Read all of book ${randomUUID()}.` }
    const startedAt = performance.now()
    const result = await loop(task)
    const ms = performance.now() - startedAt
    deepEqual([result.text, result.pages.map((page) => page.split('.')[0])], ['That is all.', pages])
    const bills = await ask<{ input: number; output: number }[]>(provider, 'bills')
    equal(bills.length, TURNS)
    return { ms, task, tokens: bills.reduce((sum, { input, output }) => sum + input + output, 0) }
  }

  const takers = {
    async ours() {
      let charged = 0
      const { ms, tokens } = await timeLoop(async (task) => {
        const result = await (await stage.client.start(recordedLoop, task, { budget: { usd: 10 } })).result()
        ok(result.status === 'done' && !result.warnings, JSON.stringify(result))
        charged = result.spent.tokens
        return result.out
      })
      equal(charged, tokens)
      return ms
    },
    async theirs() {
      const { ms, task } = await timeLoop((task) => ask(dbos, ['durable', task]))
      equal(await ask(dbos, ['steps', task]), 2 * TURNS - 1)
      return ms
    },
    plain: async () => (await timeLoop((task) => ask(dbos, ['plain', task]))).ms,
  }
  // The plain loop runs in DBOS's process, and would give that twice the warm-up.
  await interleave({ ours: takers.ours, theirs: takers.theirs }, { rounds: WARM_UP_LOOPS, warmUp: false })
  const { ours, theirs, plain } = await interleave(takers, { rounds: 11, warmUp: false })
  const ratio = median(theirs) / median(ours)
  const result = `${ratio.toFixed(2)} times as fast as DBOS: ${spread(ours)} against ${spread(theirs)} ms; with nothing recorded, ${spread(plain)} ms`
  return [{ work: `a ${TURNS}-turn tool loop, every call recorded`, result, target: '2 times', met: ratio >= 2 }]
}
