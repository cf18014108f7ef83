import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { AS_TESTER, agentOf, openProject, planNode } from '#support/plans'

const APPEND =
  'echo $COPPICE_NODE_ID >>$NOTES/ran; cat >$NOTES/$COPPICE_NODE_ID.prompt; echo $WORD >>$COPPICE_NODE_ID.txt'

test("a run keeps what is done and unchanged, and the user's commits; it has the old settings, and says so first", async () => {
  const project = openProject()
  const { git, note, outside, planFile, command, repo } = project
  const [same, edited, after, dropped] = [
    planNode('same'),
    planNode('edited'),
    planNode('after', { depends_on: ['edited'] }),
    planNode('dropped'),
  ]
  const failing = planNode('failing', { done_when: ['test $(wc -l <failing.txt) = 3'], max_ralph_iters: 1 })
  const flags = ['--env', `NOTES=${outside}`, '--env', 'WORD=old', '--budget', 'iterations=10']
  await project.run([same, edited, after, dropped, failing], APPEND, flags)
  for (const [branch, file] of [
    ['coppice/r', 'mine.txt'],
    ['coppice/r.failed/failing', 'failing.txt'],
  ]) {
    git('checkout', '--quiet', branch)
    writeFileSync(join(repo, file), 'mine\n', { flag: 'a' })
    project.commit()
  }
  git('checkout', '--quiet', 'main')
  git('config', 'commit.gpgsign', 'true')

  writeFileSync(join(outside, 'ran'), '')
  const nodes = [
    { ...same, max_ralph_iters: 9 },
    { ...edited, deliverable: '@someone <b>*else*</b>' },
    after,
    failing,
    planNode('new'),
  ]
  writeFileSync(planFile, JSON.stringify({ version: 1, nodes }))
  const { status, stderr } = await command(['run', planFile, '--from', 'r', '--id', 's']).ended
  expect(stderr.split(': running')[0]).toContain(`It goes on from r, and keeps 1 node: same.
  edited runs: its deliverable changed.
  after runs: it depends on edited, which changed.
  failing runs: it failed. It continues from its last work.
  new runs: it is new.
It keeps 1 commit that r did not make.
Warning: the plan no longer has dropped`)
  expect([status, note('ran').split('\n').sort().join(' ')]).toEqual([0, ' after edited failing new'])
  expect(git('show', 'coppice/s:mine.txt', 'coppice/s:failing.txt')).toBe('mine\nold\nmine\nold')
  expect(note('failing.prompt')).toMatch(/An earlier run began this task.*exited with status 1/s)
  expect(stderr).toMatch(
    /4 of 5 iterations.*not signed.* --gpg-sign .*git push --set-upstream origin coppice\/s\n {2}gh pr create --head coppice\/s --base main .*s\/report.md/s,
  )

  const report = readFileSync(join(repo, '.kahn/archive/runs/s/report.md'), 'utf8')
  expect(report).toMatch(
    /^5 of 5 tasks are done.*\| same \| done earlier \| 1 file, \+1 −0.*`failing.txt` \+3 −0\n\nGates, which pass/s,
  )
  expect(report).toContain('@\u2060someone \\<b\\>\\*else\\*')
  expect((await command(['run', planFile, '--from', 'nowhere']).ended).stderr).toContain('"nowhere"')
})

test("a failure shows its error, however much comes after it; a list that replaces the old run's says what it drops", async () => {
  const project = openProject()
  const gate = 'python3 -c 0; echo AssertionError: 1 is not 2; seq 20; false'
  const nodes = [planNode('a', { done_when: [gate], max_ralph_iters: 1 })]
  const { stderr } = await project.run(nodes, 'touch a.txt', ['--env', 'OLD=1', '--setup', 'true venv'])
  expect(stderr).toMatch(/\n {4}AssertionError: 1 is not 2\n {4}1\n.*…\n {4}13\n.* 20\n/s)
  expect(stderr).toContain("may not use the set-up's virtual environment")
  const again = await project.command(['run', project.planFile, '--from', 'r', '--env', 'NEW=2']).ended
  expect(again.stderr).toMatch(/--env replaces the old run's list, so this run lacks .*OLD\./)
  expect(again.stderr).not.toContain('--mount replaces')
})

test("a spent budget prints the command that goes on, and a kept node's gates are checked again", async () => {
  const project = openProject()
  const nodes = [planNode('a'), planNode('b', { depends_on: ['a'] })]
  const { stderr } = await project.run(nodes, 'touch $COPPICE_NODE_ID.txt', ['--budget', 'iterations=1'])
  expect(stderr).toMatch(/--from r --budget iterations=1\n$/)
  expect((await project.command(['run', project.planFile, '--from', 'r']).ended).stderr).toContain('no iterations left')
  project.git('checkout', '--quiet', 'coppice/r')
  project.git('rm', '--quiet', 'a.txt')
  project.commit()
  const ended = await project.command(['run', project.planFile, '--from', 'r', '--id', 's', '--budget', 'iterations=2'])
    .ended
  expect([ended.status, project.git('ls-tree', '--name-only', 'coppice/s')], ended.stderr).toEqual([
    0,
    'README\na.txt\nb.txt',
  ])
})

test.each([['1'], ['2']])(
  'an attempt that is interrupted goes on from its files and its session (best of %s)',
  async (bestOf) => {
    const project = openProject()
    const agent = `if [ -e half ]; then { cat ~/.local/state/session; git status --short; tail -n 1; } >a.txt; rm half
    else mkdir -p ~/.local/state; echo remembered >~/.local/state/session; touch half; echo half way; sleep 600; fi`
    const running = project.start([planNode('a')], ['--sandbox', 'process', '--agent-cmd', agent, '--best-of', bestOf])
    await running.printed(/a: running/)
    const logs = project.command(['logs', 'r', 'a', '--follow'])
    await logs.printed(new RegExp(`(half way.*){${bestOf}}`, 's'))
    await running.kill('SIGTERM')
    const { spent } = JSON.parse((await project.start(undefined, []).ended).stdout)
    expect([spent.iterations, project.git('show', 'coppice/r:a.txt')]).toEqual([
      Number(bestOf),
      expect.stringMatching(/^remembered\nA +half\n.*You were interrupted/s),
    ])
    expect((await logs.ended).stdout).toMatch(
      /=== a: attempt 1 ===.*=== a: attempt 1, continued after an interruption ===.*=== a: gates 1/s,
    )
  },
)

test('a message reaches the next attempt of a running or a waiting node, and one node can be cancelled by its id', async () => {
  const project = openProject()
  const { outside, note } = project
  const steer = (...args) => project.command(args).ended
  const wait = `until [ -e ${outside}/go ]; do sleep 0.1; done`
  const listen = `cat >${outside}/$COPPICE_NODE_ID; touch $COPPICE_NODE_ID.txt`
  const agent = agentOf({ 'a-1': `echo begun; ${wait}`, a: listen, later: listen, slow: 'sleep 600', 1: listen })
  const waiting = ['later', 'never', '1'].map((id) => planNode(id, { depends_on: ['a'] }))
  const nodes = [planNode('a'), planNode('slow'), ...waiting, planNode('blocked', { depends_on: ['never'] })]
  const running = project.start(nodes, ['--sandbox', 'process', '--agent-cmd', agent])
  await running.printed(/slow: running/)
  await project.command(['logs', 'r', 'a', '--follow']).printed(/^begun/m)
  const told = await Promise.all([
    steer('send', 'r', 'Use tabs.', '--node', 'a'),
    steer('send', 'r', 'Be brief.', '--node', 'later'),
    steer('send', 'r', 'For everybody.'),
    steer('send', 'r', 'Hello?', '--node', 'nobody'),
    ...['slow', 'never', '1'].map((id) => steer('cancel', 'r', '--node', id)),
  ])
  expect(told.map(({ status }) => status)).toEqual([0, 0, 0, 2, 0, 0, 0])
  await running.printed(/never: failed/)
  writeFileSync(join(outside, 'go'), '')

  // The run's own node 1 is its set-up, which has ended.
  const statuses = { a: 'done', slow: 'failed', later: 'done', never: 'failed', 1: 'done', blocked: 'blocked' }
  expect(JSON.parse((await running.ended).stdout).out.nodes).toEqual(statuses)
  const heard = (id) => ['Use tabs.', 'Be brief.', 'For everybody.'].map((text) => note(id).includes(text))
  expect([heard('a'), heard('later')]).toEqual([
    [true, false, true],
    [false, true, true],
  ])
})

test('all the output of the set-up, the agent and the gates is kept, with no secret, even once the run is removed', async () => {
  const project = openProject({}, { MY_TOKEN: 'made-up-token-55aa' })
  const agent =
    'printf made-up-; sleep 0.2; echo token-55aa $PLAIN; seq -f "step %g" 3000; printf "\\033]0;title\\007no end" >&2'
  const nodes = [planNode('a', { done_when: ['seq -f "test %g" 3000; false'], max_ralph_iters: 1 })]
  await project.run(nodes, agent, [
    '--setup',
    'echo installed-$((6 * 7))',
    '--env',
    'MY_TOKEN',
    '--env',
    'PLAIN=some-typed-value',
  ])
  const logs = async (...args) => (await project.command(['logs', 'r', ...args]).ended).stdout
  const whole = /installed-42\n.*\[MY_TOKEN\] \[PLAIN\]\nstep 1\n.*step 3000\nno end\n.*test 1\n.*test 3000\n/s
  expect([await logs(), await logs('a')]).toEqual([
    expect.stringMatching(whole),
    expect.not.stringContaining('installed-42'),
  ])
  await project.command(['rm', 'r']).ended
  expect(await logs()).toMatch(whole)
})

test('work that was taken off the branch is continued too, even after that branch has been rebased', async () => {
  const project = openProject()
  const nodes = [
    planNode('a', { done_when: ['grep a a.txt', 'test ! -e bad'] }),
    planNode('b', { depends_on: ['a'], touches: undefined, done_when: ['grep b a.txt'], max_ralph_iters: 1 }),
  ]
  await project.run(
    nodes,
    agentOf({ a: 'echo a >a.txt', b: 'if [ -e bad ]; then rm bad; else echo b >>a.txt; touch bad; fi' }),
  )
  expect(project.git('show', 'coppice/r:a.txt')).toBe('a')
  project.git(...AS_TESTER, 'rebase', '--quiet', '--force-rebase', 'main', 'coppice/r')
  const { status, stderr } = await project.command(['run', project.planFile, '--from', 'r', '--id', 's']).ended
  expect([status, project.git('show', 'coppice/s:a.txt')], stderr).toEqual([0, 'a\nb'])
})

test('old work that conflicts with a commit of the user is not merged with its markers', async () => {
  const project = openProject()
  await project.run([planNode('a', { done_when: ['grep mine a.txt'], max_ralph_iters: 1 })], 'echo theirs >>a.txt')
  project.write('a.txt', 'mine\n')
  project.commit()
  const { stderr } = await project.command(['run', project.planFile, '--from', 'r']).ended
  expect(stderr).toMatch(/its last work, which conflicts in a.txt.*still have git's conflict markers: a.txt/s)
})
