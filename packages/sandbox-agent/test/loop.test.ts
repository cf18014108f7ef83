import { plannerDriver, refineDriver } from 'coppice'
import { startScriptedProvider } from 'coppice/testing'
import { expect, onTestFinished, test, vi } from 'vitest'
import { add, BOTH, fanout, oracle, play, refine, summary } from '#support/loops'
import { ORACLE, openHost, sh, stored } from '#support/sandboxes'

test('with lineage off, every iteration has a fresh box, no session id is sent, and CRIU is not probed', async () => {
  const host = await openHost('process')
  const probe = vi.spyOn(host, 'criuStatus')
  const asksId = { type: 'refine', prompt: 'return "id " + message.sessionId' }
  const result = await play(host, [refine('a'), refine('b'), fanout('cd'), asksId])
  expect(summary(result)).toEqual(['fresh a/a', 'fresh b/b', 'fresh c/c', 'fresh d/d', 'fresh id undefined'])
  expect(new Set(result.iterations.map(({ boxId }) => boxId)).size).toBe(5)
  expect(result.iterations.filter((each) => 'sessionId' in each || 'fallback' in each)).toEqual([])
  expect(probe).not.toHaveBeenCalled()
  expect(result).toMatchObject({ endedBy: 'driver', spent: { iterations: 5 } })
})

test('a refine continues the same box and session, and is sent only the new prompt', async () => {
  const moves = [refine('a', { context: '// task' }), refine('b', { context: '// task' }), fanout('c')]
  const result = await play(await openHost('process'), moves, { lineage: { sessionContinuity: true } })
  const [first, second] = result.iterations
  expect(summary(result)).toEqual(['fresh a/a', 'continued ab/ab', 'fresh c/c'])
  expect(second).toMatchObject({ boxId: first.boxId, sessionId: first.sessionId, parentIndex: 0, prompt: add('b') })
  expect(first.prompt).toBe(`// task\n\n${add('a')}`)
  expect(result.trace.map(({ type }) => type).join(' ')).toBe(`${'move started ended '.repeat(3)}move`)
})

test.each([
  ['fresh', 'fresh b/b'],
  ['copy', 'copied b/ab'],
])('without CRIU, a fan-out falls back to %s boxes, and each iteration says why', async (withoutCriu, expected) => {
  const result = await play(await openHost('process'), [refine('a'), fanout('bb')], {
    lineage: { ...BOTH, withoutCriu },
  })
  expect(summary(result)).toEqual(['fresh a/a', expected, expected])
  expect(result.iterations[2].fallback).toContain("cannot save a box's memory")
})

test('a failed turn, parser, validator or set-up is recorded, and the loop goes on to a winner', async () => {
  const agents = [
    { ...oracle, timeoutMs: 5_000 },
    { ...oracle, name: 'slow', timeoutMs: 1 },
    { name: 'broken', box: { ...ORACLE, setup: ['false'] } },
  ]
  const prompts = [
    'throw new Error("no")',
    'process.exit(1)',
    'return "{"',
    'return "-1"',
    'return "3"',
    'return "8"',
    'return "4"',
  ]
  const branches = [
    ...prompts.map((prompt) => ({ prompt, agent: 'oracle' })),
    ...['slow', 'broken'].map((agent) => ({ prompt: 'for (;;);', agent })),
  ]
  const result = await play(await openHost('process'), [{ type: 'fanout', branches }], {
    agents,
    parse: (output) => JSON.parse(output),
    async validate(n, { box }) {
      if (n < 0) throw new RangeError('negative')
      return { valid: (await sh(box, `echo $((${n} < 5))`)) === '1\n', score: n }
    },
  })
  expect(summary(result).map((line) => line.slice(6))).toEqual([
    'TURN_FAILED',
    'TURN_FAILED',
    'FAILED',
    'FAILED',
    '3',
    '8',
    '4',
    'TURN_TIMED_OUT',
    'SETUP_FAILED',
  ])
  expect(result.winner).toEqual({ index: 6, out: 4, valid: true, score: 4 })
})

test.each([
  ['a session that is gone', [{ type: 'refine', prompt: 'process.exit(1)' }, refine('b')], 'SESSION_GONE'],
  [
    'an id that was not honoured',
    [refine('a'), { type: 'refine', prompt: 'say({ type: "result", sessionId: "new" })' }],
    'SESSION_NOT_HONOURED',
  ],
  [
    'a line that breaks the protocol',
    [{ type: 'refine', prompt: 'say({ type: "usage", usage: { tokens: -1 } })' }],
    'SESSION_PROTOCOL',
  ],
  ['a parent whose box has moved on', [refine('a'), refine('b'), refine('c', { parentIndex: 0 })], 'STATE_GONE'],
  [
    'a parent that was not selected',
    [fanout('ab'), { type: 'select', parentIndex: 1 }, refine('c', { parentIndex: 0 })],
    'STATE_GONE',
  ],
  ['a parent that does not exist', [refine('a', { parentIndex: 0 })], 'BAD_MOVE'],
  ['an agent that does not exist', [refine('a', { agent: 'nobody' })], 'BAD_MOVE'],
  ['a move that does not exist', [{ type: 'jump' }], 'BAD_MOVE'],
  ['selecting for ever', [refine('a'), { type: 'select' }, { type: 'select' }], 'BAD_MOVE'],
])('%s stops the loop', async (_, moves, code) => {
  await expect(play(await openHost('process'), moves, { lineage: BOTH })).rejects.toMatchObject({ code })
})

test('an iteration whose session has died is not offered as a parent, and a listener that throws stops the loop', async () => {
  const host = await openHost('process')
  const moves = [refine('a'), fanout('b'), { type: 'refine', prompt: 'process.exit(1)' }, { type: 'stop' }]
  const offered = []
  const driver = { next: ({ parents, round }) => offered.push(parents) && moves[round] }
  await play(host, [], { driver, lineage: BOTH })
  expect(offered).toEqual([[], [0], [0, 1], [0]])
  const onEvent = async ({ type }) => type === 'started' && Promise.reject(new Error('deaf'))
  await expect(play(host, moves, { onEvent })).rejects.toThrow('deaf')
})

test('a verdict of the wrong shape stops the loop, and its other branches', async () => {
  const branches = [{ prompt: 'return 1' }, { prompt: 'for (;;);' }]
  const loop = play(await openHost('process'), [{ type: 'fanout', branches }], { validate: () => true })
  await expect(loop).rejects.toMatchObject({ code: 'BAD_VERDICT' })
})

test('no more boxes are made at once than maxConcurrency, nor in all than maxIterations', async () => {
  const host = await openHost('process')
  let most = 0
  const onEvent = () => (most = Math.max(most, stored(host.dir, 'boxes').length))
  const result = await play(host, [fanout('abcdefgh')], { maxConcurrency: 2, maxIterations: 6, onEvent })
  expect([most, result.iterations.length, result.endedBy]).toEqual([2, 6, 'max-iterations'])
})

test('boxes that no later round can descend from are pruned after each round', async () => {
  const host = await openHost('process')
  const alive = []
  const onEvent = ({ type }) => type === 'move' && alive.push(stored(host.dir, 'boxes').length)
  const validate = (out) => ({ valid: out.startsWith('c') })
  const moves = [fanout('abcd'), refine('e'), refine('f', { parentIndex: 0 })]
  const result = await play(host, moves, {
    lineage: BOTH,
    validate,
    onEvent,
    keep: ({ round }) => (round < 3 ? [0] : []),
  })
  expect(summary(result).slice(4)).toEqual(['continued ce/ce', 'continued af/af'])
  expect(alive).toEqual([0, 2, 2, 1])
})

test('onWorkerBox keeps the boxes, and is refused together with lineage', async () => {
  const host = await openHost('process')
  const kept = []
  const onWorkerBox = (box) => kept.push(box)
  await expect(play(host, [], { onWorkerBox, lineage: { forkFanout: true } })).rejects.toThrow(
    'both lineage and onWorkerBox',
  )
  await play(host, [refine('a'), refine('b')], { onWorkerBox })
  expect(await Promise.all(kept.map((box) => sh(box, 'cat s')))).toEqual(['a', 'b'])
})

test('the refine driver goes on until a result is valid, and starts again after a crash', async () => {
  const driver = refineDriver({
    prompt: () => add('a'),
    feedback: ({ index }) => (index === 0 ? 'process.exit(1)' : add('b')),
  })
  const result = await play(await openHost('process'), [], {
    driver,
    lineage: BOTH,
    validate: (out) => ({ valid: out === 'abb/abb' }),
  })
  expect(summary(result)).toEqual([
    'fresh a/a',
    'continued TURN_FAILED',
    'fresh a/a',
    'continued ab/ab',
    'continued abb/abb',
  ])
  expect(result).toMatchObject({ endedBy: 'driver', winner: { index: 4, valid: true } })
})

test('a planner leads, is corrected when it names a parent that is gone, and is paid for', async () => {
  const moves = [refine('a'), refine('b'), refine('x', { parentIndex: 0 }), refine('c'), { type: 'stop' }]
  const provider = await startScriptedProvider(() => JSON.stringify(moves.shift()))
  onTestFinished(provider.close)
  const driver = plannerDriver({ model: { model: 'gpt-5-mini', baseUrl: `${provider.url}/v1` } })
  const result = await play(await openHost('process'), [], { driver, task: '// the task', lineage: BOTH })
  expect(summary(result)).toEqual(['fresh a/a', 'continued ab/ab', 'continued abc/abc'])
  expect(provider.requests[3].body.messages.at(-1).content).toContain('iteration 0 is not one of "parents"')
  expect(result.spent.tokens).toBe(provider.requests.reduce((sum, { bill }) => sum + bill.input + bill.output, 0))
})
