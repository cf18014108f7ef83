import { execFileSync } from 'node:child_process'
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { expect } from 'vitest'
import { scrubbedEnv, startCommand, tempFolder } from './processes'

export const planNode = (id, more = {}) => ({
  id,
  deliverable: `${id} is built`,
  touches: [`${id}.txt`],
  done_when: [`test -f ${id}.txt`],
  ...more,
})

/** A repository with one commit and no git identity, and a way to run plans on it. `outside` is for agents' notes. */
export function openProject(files = {}, env = {}) {
  const [home, outside, boxes] = [tempFolder(), tempFolder(), tempFolder()]
  const repo = join(home, 'my répo')
  const git = (...args) =>
    execFileSync('git', ['-C', repo, '-c', 'core.quotePath=false', ...args], {
      encoding: 'utf8',
      env: scrubbedEnv({ HOME: home }),
    }).trimEnd()
  const write = (path, content) => {
    mkdirSync(dirname(join(repo, path)), { recursive: true })
    writeFileSync(join(repo, path), content)
  }
  for (const [path, content] of Object.entries({ README: 'start\n', ...files })) write(path, content)
  git('init', '--quiet', '--initial-branch=main')
  git('add', '--all')
  git('-c', 'user.name=test', '-c', 'user.email=test@localhost', 'commit', '--quiet', '--message=start')

  const planFile = join(outside, 'graph.json')
  const environment = { HOME: home, COPPICE_SANDBOX_DIR: boxes, ...env }
  const command = (args) => startCommand(args, { cwd: repo, env: environment })
  const argsFor = (flags) => ['run', planFile, '--id', 'r', '--json', '--backoff-ms', '0', ...flags]
  function start(nodes, flags) {
    if (nodes) writeFileSync(planFile, JSON.stringify({ version: 1, nodes }))
    return command(argsFor(flags))
  }

  /** With the `process` backend, unless the flags name another. It must leave no box behind. */
  async function run(nodes, agent, flags = []) {
    const ended = await start(nodes, ['--sandbox', 'process', '--agent-cmd', agent, ...flags]).ended
    if (!ended.stdout) throw new Error(ended.stderr)
    await expect.poll(() => readdirSync(boxes)).toEqual([])
    return { ...ended, ...JSON.parse(ended.stdout), status: ended.status }
  }

  const archived = (name) => readFileSync(join(repo, '.kahn/archive/runs/r', name))
  const transitions = () =>
    archived('transitions.jsonl')
      .toString()
      .trimEnd()
      .split('\n')
      .map((line) => JSON.parse(line))
  const note = (name) => readFileSync(join(outside, name), 'utf8')
  return {
    repo,
    outside,
    boxes,
    planFile,
    environment,
    git,
    write,
    command,
    argsFor,
    start,
    run,
    archived,
    transitions,
    note,
  }
}
