import { describe, expect, test } from 'vitest'
import { agentOf, openProject, planNode } from '#support/plans'

const once = (id, more = {}) => planNode(id, { max_ralph_iters: 1, ...more })

test("a failed agent's work is accepted only if a gate that failed before now passes, and its error is always shown", async () => {
  const project = openProject()
  const passing = { done_when: ['true'] }
  const nodes = [
    once('refused', passing),
    once('crashed', passing),
    once('late', passing),
    planNode('unfinished', { ...passing, max_ralph_iters: 2 }),
    once('proved'),
    once('idle', passing),
  ]
  const agent = agentOf({
    refused: 'echo "API Error: $((400 + 1))" >&2; exit 1',
    crashed: 'echo half >crashed.txt; exit 3',
    late: 'echo half >late.txt; sleep 1000',
    'unfinished-1': 'echo half >unfinished.txt; touch stray; exit 3',
    proved: 'touch proved.txt; echo "then it $((1 + 1))-faulted"; exit 139',
  })
  const { out, stderr, status } = await project.run(nodes, agent, [
    '--attempt-timeout-ms',
    '4000',
    '--max-parallel',
    '5',
  ])
  expect([status, out.outcome, out.unchanged]).toEqual([1, 'partial', ['idle']])
  expect(out.nodes).toEqual({
    refused: 'failed',
    crashed: 'failed',
    late: 'failed',
    unfinished: 'failed',
    proved: 'done',
    idle: 'done',
  })
  expect(project.git('diff', '--name-only', 'main', 'coppice/r')).toBe('proved.txt')
  expect(stderr).toMatch(
    /refused failed after 1 attempt. The agent exited with status 1: API Error: 401\n {2}It changed nothing./,
  )
  expect(stderr).toMatch(/late failed after 1 attempt. The agent was stopped .* passed before this work too/)
  expect(stderr).toMatch(/Note on proved: .*status 139: then it 2-faulted/)
  expect(stderr).toContain('idle: done, unchanged')
  expect(project.archived('summary.json').toString()).toContain('Error: 401')
})

describe('a merge that breaks an earlier gate', () => {
  const files = { 'lib.sh': 'greet() { echo hi; }' }
  const use = planNode('use', { touches: ['app.sh'], done_when: ['sh app.sh'] })
  const between = planNode('between', { depends_on: ['use'] })
  const rename = (more = {}) =>
    planNode('rename', { touches: ['lib.sh'], depends_on: ['between'], done_when: ['. ./lib.sh; hello'], ...more })
  const scripts = {
    use: 'echo ". ./lib.sh; greet" >app.sh',
    'rename-1': 'echo "hello() { echo hi; }" >lib.sh',
    between: 'touch between.txt',
    after: 'touch after.txt',
  }
  const subjects = (project) => project.git('log', '--format=%s', '--reverse', 'main..coppice/r').split('\n')

  test('is named, and repaired within its own attempts, with the files of both nodes', async () => {
    const project = openProject(files)
    const agent = agentOf({ ...scripts, 'rename-2': `cat >${project.outside}/prompt; sed -i s/greet/hello/ app.sh` })
    const { out, stderr } = await project.run(
      [use, between, rename(), planNode('after', { depends_on: ['rename'] })],
      agent,
    )
    const merge = project.git('rev-parse', '--short=10', 'coppice/r~2')
    expect([out.outcome, subjects(project).at(-1)]).toEqual([
      'clean_with_flake',
      'rename: Repair what the final check found',
    ])
    expect(stderr).toContain(`The merge of rename (${merge}) broke a gate of use: sh app.sh`)
    expect(project.note('prompt')).toMatch(/broke a gate of use.*greet: not found/s)
    expect(project.attemptsOf('rename').map(({ attempt }) => attempt)).toEqual([1, 2])
  })

  test('fails its node when the attempts are gone, and is taken off the branch', async () => {
    const project = openProject(files)
    const { out, status } = await project.run([use, between, rename({ max_ralph_iters: 2 })], agentOf(scripts))
    expect([status, out.outcome, out.nodes]).toEqual([1, 'partial', { use: 'done', between: 'done', rename: 'failed' }])
    expect(project.git('diff', '--name-only', 'main', 'coppice/r')).toBe('app.sh\nbetween.txt')
    expect(project.git('show', 'coppice/r.failed/rename:lib.sh')).toContain('hello')
    expect(JSON.parse(project.archived('summary.json')).commit).toBe(project.git('rev-parse', 'coppice/r'))
  })

  test("stays if other work builds on it, and then the gate's own node must repair it", async () => {
    const project = openProject(files)
    const nodes = [use, between, rename({ max_ralph_iters: 1 }), planNode('after', { depends_on: ['rename'] })]
    const { out } = await project.run(nodes, agentOf({ 'use-2': 'echo ". ./lib.sh; hello" >app.sh', ...scripts }))
    expect(out).toMatchObject({ outcome: 'partial', nodes: { use: 'done', rename: 'failed', after: 'done' } })
    expect(project.git('show', 'coppice/r:app.sh', 'coppice/r:lib.sh')).toMatch(/hello\nhello/)
  })

  test('is no fault if it supersedes that node; and a gate that nodes share runs once at the end', async () => {
    const project = openProject(files)
    const shared = `echo run >>${project.outside}/runs`
    const nodes = [use, between, rename({ supersedes: ['use'] })].map((node) => ({
      ...node,
      done_when: [shared, ...node.done_when],
    }))
    const { out } = await project.run(nodes, agentOf(scripts))
    expect([out.outcome, project.note('runs')]).toEqual(['clean', 'run\n'.repeat(3 + 1)])
  })
})

test('a plan that is cancelled in its final check is not clean', async () => {
  const project = openProject()
  const gate = `test ! -e ${project.outside}/ran || sleep 1000 && touch ${project.outside}/ran`
  const running = project.start(
    [planNode('a', { done_when: [gate] })],
    ['--sandbox', 'process', '--agent-cmd', 'touch a.txt'],
  )
  await running.printed(/Final check/)
  await project.command(['cancel', 'r']).ended
  expect(await running.ended).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('The plan is partial: 1 done'),
  })
})

test('protected and excluded files cannot be changed, and other changes to what judges a node are pointed out', async () => {
  const project = openProject({
    'check.sh': 'grep -q fixed src.txt',
    'own.sh': 'false',
    'free.sh': 'false',
    'src.txt': 'broken',
    'test/old.txt': '',
    'package.json': '{ "scripts": { "test": "false" } }',
  })
  const nodes = [
    planNode('protected', { touches: ['src.txt', 'check.sh'], done_when: ['sh check.sh'] }),
    once('excluded', { touches: ['own.*', '!own.sh'], done_when: ['sh own.sh'] }),
    once('free', { touches: ['free.sh', 'test', 'package.json'], done_when: ['sh free.sh', 'npm test'] }),
  ]
  const agent = agentOf({
    'protected-1': 'echo true >check.sh',
    'protected-2': `cat >${project.outside}/prompt; echo fixed >src.txt`,
    excluded: 'echo true >own.sh',
    free: 'echo true >free.sh; rm test/old.txt; sed -i s/false/true/ package.json',
  })
  const { out, stderr } = await project.run({ nodes, protect: ['check.sh', '*.spec.js'] }, agent)
  expect(out.nodes).toEqual({ protected: 'done', excluded: 'failed', free: 'done' })
  expect(project.git('diff', '--name-only', 'main', 'coppice/r')).toBe('free.sh\npackage.json\nsrc.txt\ntest/old.txt')
  expect(project.note('prompt')).toMatch(/Do not add, change or delete any of these:\n- check.sh.*are protected/s)
  expect(stderr.match(/^(Note|Warning: no file).*/gm)).toEqual([
    expect.stringContaining('no file matches the protected *.spec.js'),
    'Note on free: It changed free.sh, which its gate names.',
    'Note on free: It deleted existing tests: test/old.txt.',
    'Note on free: It changed the scripts in package.json, which its gate may run.',
  ])
})

test('an outage is waited out with no attempt used, for a bounded time; and six idle attempts end a node', async () => {
  const project = openProject()
  const agent = agentOf({
    back: 'echo more >>back.txt; [ $(wc -l <back.txt) = 3 ] || exit 75',
    down: 'echo 529 overloaded >&2; exit 75',
    idle: 'echo same >idle.txt',
  })
  const nodes = [
    once('back', { done_when: ['sed -n 3p back.txt >/dev/null && test $(wc -l <back.txt) = 3'] }),
    planNode('down'),
    planNode('idle', { max_ralph_iters: 20, done_when: ['false'] }),
  ]
  const { out, stderr, spent } = await project.run(nodes, agent, ['--outage-wait-ms', '12000'])
  expect(out.nodes).toEqual({ back: 'done', down: 'failed', idle: 'failed' })
  expect([...nodes.map(({ id }) => project.attemptsOf(id).length), spent.iterations]).toEqual([1, 0, 7, 1 + 1 + 7])
  expect(stderr.match(/(?<=^down: waiting )[\d.]+ m?s/gm).slice(0, 2)).toEqual(['250 ms', '500 ms'])
  expect(stderr).toMatch(/down failed. An outage lasted longer than --outage-wait-ms .*status 75: 529 overloaded/)
  expect(stderr).toContain('idle failed after 7 attempts. Its last 6 attempts changed nothing.')
})

test("a gate does not pass at the end on files that another node's gate has built", async () => {
  const project = openProject({ built: 'ok' })
  const nodes = [
    once('builds', { done_when: ['echo ok >built'] }),
    once('reads', { depends_on: ['builds'], done_when: ['grep ok built'] }),
    once('removes', { depends_on: ['reads'], touches: ['built'], done_when: ['true'] }),
  ]
  expect((await project.run(nodes, agentOf({ removes: 'rm built' }))).out.nodes).toEqual({
    builds: 'done',
    reads: 'done',
    removes: 'failed',
  })
})

describe('when two merges break one gate', () => {
  const files = { 'src/x': 'ok', 'src/y': 'ok' }
  const nodes = (attemptsOfFirst) => [
    planNode('owner', { touches: ['src', '!src/x'], done_when: ['grep ok src/x && grep ok src/y'] }),
    planNode('x', { touches: ['src/x'], done_when: ['true'], max_ralph_iters: attemptsOfFirst }),
    planNode('y', { touches: ['src/y'], done_when: ['true'] }),
  ]
  const scripts = { 'x-1': 'echo bad >src/x', 'y-1': 'echo bad >src/y', 'y-2': 'echo ok again >src/y' }
  const inTurn = ['--max-parallel', '1']

  test('the first may repair both', async () => {
    const agent = agentOf({ ...scripts, 'x-2': 'echo ok again | tee src/x src/y' })
    expect((await openProject(files).run(nodes(2), agent, inTurn)).out.outcome).toBe('clean_with_flake')
  })

  test('and the first fails, the second is found and asked', async () => {
    const { out } = await openProject(files).run(nodes(1), agentOf(scripts), inTurn)
    expect(out.nodes).toEqual({ owner: 'done', x: 'failed', y: 'done' })
  })
})

test('the same gate after another build is another check, even if that build writes outside the checkout', async () => {
  const project = openProject({ first: 'ok', second: 'ok' })
  const check = (name) => [`cp ${name} $TMPDIR/built`, 'grep ok $TMPDIR/built']
  const nodes = [
    once('checks', { done_when: [...check('first'), ...check('second')] }),
    once('breaks', { depends_on: ['checks'], touches: ['second'], done_when: ['true'] }),
  ]
  const { out } = await project.run(nodes, agentOf({ breaks: 'echo bad >second' }))
  expect(out.nodes).toEqual({ checks: 'done', breaks: 'failed' })
})
