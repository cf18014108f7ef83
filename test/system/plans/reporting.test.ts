import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { needs } from '#support/needs'
import { openProject, planNode } from '#support/plans'
import { BIN, coppice, launch, tempFolder } from '#support/processes'

const BARE = ['--sandbox', 'process', '--agent-cmd', '[ $COPPICE_NODE_ID = b ] || touch $COPPICE_NODE_ID.txt']
const YAML = `# Stuck on purpose.\r
version: 1\r
budget: { usd: 0, iterations: 9 }\r
nodes:\r
  - { id: a, deliverable: a, done_when: [test -f a.txt] }\r
  - { id: b, deliverable: b, depends_on: [a], max_ralph_iters: 1, done_when: ['printf "\\033[31mFAIL\\033[0m" && false'] }\r
  - { id: c, deliverable: c, depends_on: [b], done_when: ["true"] }\r
`
const TABLE =
  /✓ a +done +1 .*\n✗ b +failed +1 .*\n- c +blocked .*\n.* {4}FAIL\n {2}It changed nothing.\nThe plan is stuck: 1 done, 1 failed, 1 blocked/s

test('a stuck plan has one account in run, show and runs, from any folder; its archive outlives it, and is never overwritten', async () => {
  const project = openProject({ 'sub/plan.yml': YAML })
  const { repo, environment: env, archived } = project
  const inSub = (...args) => coppice(args, { cwd: join(repo, 'sub'), env })
  const atTop = (...args) => project.command(args).ended
  const run = () => inSub('run', 'plan.yml', '--id', 'r', '--budget', 'tokens=5', ...BARE)

  const { stderr } = await run()
  expect(stderr).toContain('Limits: nothing may be spent on models; a budget of 5 tokens, 9 iterations;')
  expect(
    stderr
      .split('\n\n')[0]
      .split('\n')
      .slice(3)
      .map((line) => line.split('.')[0]),
  ).toEqual([
    ...['a: running', 'a: done', 'b: running', 'b: attempt 1 failed', 'b: failed', 'c: blocked'],
    'Final check: running 1 gate on a fresh checkout of the result',
  ])
  const [shown, listed] = [(await atTop('show', 'r')).stdout, (await inSub('runs')).stdout]
  expect([shown, listed]).toEqual([
    expect.stringMatching(TABLE),
    expect.stringMatching(/r +plan +stuck .* 1 of 3 done/),
  ])
  expect(stderr + shown + listed).not.toMatch(/invalid|\$0\.00|u001b|Its work is on/)
  const [json] = JSON.parse((await atTop('runs', '--json')).stdout)
  expect(json).toMatchObject({ status: 'done', valid: false, plan: { outcome: 'stuck', nodes: 3 } })
  expect(JSON.parse((await atTop('show', 'r', '--json')).stdout)).toMatchObject({
    status: 'done',
    plan: { outcome: 'stuck' },
  })

  expect([archived('graph.yml').toString(), JSON.parse(archived('graph.json')).nodes.length]).toEqual([YAML, 3])
  await atTop('rm', 'r')
  const elsewhere = tempFolder()
  cpSync(join(repo, '.kahn/archive/runs/r'), join(elsewhere, 'copy'), { recursive: true })
  expect((await inSub('show', 'r')).stdout).toMatch(TABLE)
  expect((await coppice(['show', './copy'], { cwd: elsewhere })).stdout).toMatch(TABLE)
  writeFileSync(join(elsewhere, 'copy/summary.json'), '{')
  expect(await coppice(['show', 'copy'], { cwd: elsewhere })).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('summary.json is not JSON'),
  })

  const first = archived('transitions.jsonl')
  project.git('branch', '-D', 'coppice/r', 'coppice/r.failed/b')
  expect((await run()).stderr).toContain('An earlier run had this id')
  const runs = join(repo, '.kahn/archive/runs')
  expect(readdirSync(runs)).toEqual(['r', expect.stringMatching(/^r\.\d{8}T\d+Z$/)])
  expect(readFileSync(join(runs, readdirSync(runs)[1], 'transitions.jsonl'))).toEqual(first)
  expect(archived('transitions.jsonl')).not.toEqual(first)
})

test('a subfolder that has a cluster of its own keeps it, and its plan is still found from the top', async () => {
  const project = openProject({ 'sub/plan.yml': YAML })
  const cwd = join(project.repo, 'sub')
  mkdirSync(join(cwd, '.coppice'))
  await coppice(['run', 'plan.yml', '--id', 'r', '--archive', project.outside, ...BARE], {
    cwd,
    env: project.environment,
  })
  expect(existsSync(join(cwd, '.coppice/runs/r.command'))).toBe(true)
  expect((await project.command(['show', 'r']).ended).stdout).toMatch(TABLE)
})

describe('on a terminal', () => {
  needs('script')

  test("run draws a table of the plan's nodes in place", async () => {
    const project = openProject()
    writeFileSync(
      project.planFile,
      JSON.stringify({ version: 1, nodes: [planNode('a'), planNode('c', { depends_on: ['a'] })] }),
    )
    const go = join(project.outside, 'go')
    const env = {
      ...project.environment,
      NO_COLOR: '1',
      AGENT: `until [ -e ${go} ]; do sleep 0.1; done; touch $COPPICE_NODE_ID.txt`,
    }
    const command = `'${process.execPath}' '${BIN}' run ${project.planFile} --sandbox process --agent-cmd "$AGENT"`
    const running = launch(['script', '-qec', command, '/dev/null'], { cwd: project.repo, env })
    await running.printed(/● a +running +1 .*the agent is working.*○ c +waiting/s)
    writeFileSync(go, '')
    const { status, stdout } = await running.ended
    expect([status, stdout]).toEqual([0, expect.stringMatching(/✓ c +done .*The plan is clean: 2 done/s)])
    expect(stdout).not.toMatch(/a: running|"outcome"/)
  })
})
