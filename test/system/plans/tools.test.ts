import { execFileSync } from 'node:child_process'
import { createHash } from 'node:crypto'
import { once } from 'node:events'
import { readFileSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { join } from 'node:path'
import { inflateRawSync } from 'node:zlib'
import { expect, onTestFinished, test } from 'vitest'
import { needs } from '#support/needs'
import { openProject, planNode, writeProgram } from '#support/plans'
import { scrubbedEnv, tempFolder } from '#support/processes'

needs('bwrap')

const GZIP_START = Buffer.of(0x1f, 0x8b, 8, 0).toString('latin1')
const ISOLATED = ['--sandbox', 'bubblewrap']
const gated = (...done_when) => [planNode('a', { done_when, max_ralph_iters: 2 })]

/** A package whose program prints its name, as a tarball. */
function packageOf(name) {
  const folder = tempFolder()
  writeFileSync(join(folder, 'package.json'), JSON.stringify({ name, version: '1.0.0', bin: 'main' }))
  writeProgram(join(folder, 'main'), `echo ${name}`)
  execFileSync('npm', ['pack', '--silent'], { cwd: folder, env: scrubbedEnv({ HOME: folder }) })
  return readFileSync(join(folder, `${name}-1.0.0.tgz`))
}

test('mounted folders, toolchains that are needed, and what the set-up installs are all on the PATH', async () => {
  const project = openProject({ 'global.tgz': packageOf('global'), Makefile: 'test:\n\tcargo\n' })
  const { home, outside, environment } = project
  const bins = [join(outside, 'bin'), join(home, '.cargo/bin'), join(home, 'sdk/go/bin')]
  for (const [index, name] of ['mounted', 'cargo', 'go'].entries()) writeProgram(join(bins[index], name))
  writeFileSync(join(home, '.cargo/credentials.toml'), 'token = "made-up"')
  environment.PATH = [...bins, process.env.PATH].join(':')
  const setup = 'npm i -g --offline ./global.tgz && corepack enable && ln -s /bin/true ~/.local/bin/local-tool'
  const hidden = [join(home, '.cargo/credentials.toml'), bins[2]].map((path) => `test ! -e ${path}`)
  const gates = [
    'mounted',
    'global',
    'local-tool',
    'test -x ~/.local/bin/pnpm',
    'make test',
    `! touch ${bins[1]}/new`,
    ...hidden,
  ]
  const { out, stderr } = await project.run(gated(...gates), 'mounted && global && touch a.txt', [
    ...ISOLATED,
    '--setup',
    setup,
    '--mount',
    outside,
  ])
  expect(out?.outcome, stderr).toBe('clean')
  expect(stderr).toMatch(new RegExp(`Boxes can read these toolchains of yours: .*${home}/.cargo/bin`))
})

test.each([
  ['a tool that a gate names', ['test -f a.txt && own-tool'], 'true', 0, /needs own-tool.*Give --mount \S+\/bin, or/s],
  ['a tool in a script', ['sh check.sh'], 'true', 0, /needs own-tool.*--mount/s],
  ['a tool that nobody has', ['npm test'], 'true', 0, /needs test-runner.*--setup 'npm ci'/s],
  [
    'a tool that only the work reveals',
    ['test -f a.txt && $(cat check.sh)'],
    'touch a.txt',
    1,
    /Its work is on.*needs own-tool.*--mount/s,
  ],
  ['the agent', ['true'], 'own-tool', 1, /The agent cannot be run.*own-tool: not found.*--mount/s],
])('the lack of %s stops the run with the remedy, and uses no attempt', async (_, gates, agent, iterations, remedy) => {
  const project = openProject({
    'check.sh': 'own-tool',
    'package.json': '{ "scripts": { "test": "test-runner" } }',
    'package-lock.json': '{}',
  })
  writeProgram(join(project.home, 'bin/own-tool'))
  project.environment.PATH = `${join(project.home, 'bin')}:${process.env.PATH}`
  const { status, stderr, spent } = await project.run(gated(...gates), agent, ISOLATED)
  expect([status, spent.iterations, project.attemptsOf('a'), stderr]).toEqual([
    1,
    iterations,
    [],
    expect.stringMatching(remedy),
  ])
  expect(stderr).toContain("You may want: --setup 'npm ci'")
})

/** Everything that the run has stored or said. */
function everythingOf({ repo }, ...said) {
  const stored = execFileSync('sh', ['-c', 'find .kahn .coppice -type f -exec cat {} +'], {
    cwd: repo,
    maxBuffer: 2 ** 28,
  })
  const text = stored.toString('latin1')
  const payloads = text
    .match(/[A-Za-z0-9+/]{16,}/g)
    .flatMap((run) => [0, 1, 2, 3].map((skip) => Buffer.from(run.slice(skip), 'base64')))
  // Agents' sessions are compressed.
  const unpacked = [...text.matchAll(new RegExp(GZIP_START, 'g'))].map(({ index }) => {
    try {
      return inflateRawSync(stored.subarray(index + 10))
    } catch {
      return ''
    }
  })
  return [text, ...unpacked, ...payloads, ...said].join('\n')
}

test('--env reaches the set-up, the agent and the gates; a value that is passed through is never stored', async () => {
  const env = { MY_SETTING: 'setting-4f1c', SERVICE_TOKEN: 'token-9b2e', UNASKED: 'unasked' }
  const project = openProject({ '.gitignore': 'seen\n' }, env)
  const flags = [...ISOLATED, '--env', 'MY_SETTING', '--env', 'SERVICE_TOKEN', '--env', 'PLAIN=plain-7a']
  const setup = 'echo $MY_SETTING $PLAIN $UNASKED >seen; [ ! -e a.txt ] || [ -z "$SERVICE_TOKEN" ]'
  const gate =
    'env && [ "$(cat seen)" = "$MY_SETTING $PLAIN" ] && [ -n "$SERVICE_TOKEN" ] && [ -z "$UNASKED" ] && test -f a.txt'
  const agent = `echo $SERVICE_TOKEN $MY_SETTING; mkdir -p ~/.local/state; cd ~/.local/state
    if [ -e session ]; then [ "$(cat session)" != "kept-$((4 + 1))d $SERVICE_TOKEN" ] || touch $COPPICE_WORKSPACE/a.txt; fi
    echo kept-$((4 + 1))d $SERVICE_TOKEN >session`
  const { out, stderr, stdout } = await project.run(gated(gate), agent, [...flags, '--setup', setup])
  expect(out?.outcome, stderr).toBe('clean_with_flake')
  const everything = everythingOf(project, stderr, stdout)
  const found = ['setting-4f1c', 'token-9b2e', 'plain-7a', 'kept-5d', '[SERVICE_TOKEN] [MY_SETTING]'].map((text) =>
    everything.includes(text),
  )
  expect(found).toEqual([false, false, true, true, true])
  expect(stderr).toContain('no credentials (so not SERVICE_TOKEN)')

  const unset = await project.start(undefined, ['--id', 's', '--agent-cmd', 'true', '--env', 'ABSENT']).ended
  expect([unset.status, unset.stderr]).toEqual([
    2,
    expect.stringContaining('--env ABSENT passes on a variable that is not set'),
  ])
})

test("a private registry's credentials reach the first set-up when asked for, and nothing after it", async () => {
  const [token, tarball] = ['made-up-registry-token', packageOf('private')]
  const registry = createServer(({ headers }, response) =>
    headers.authorization === `Bearer ${token}` ? response.end(tarball) : response.writeHead(401).end(),
  ).listen(0, '127.0.0.1')
  await once(registry, 'listening')
  onTestFinished(() => void registry.close())
  const host = `127.0.0.1:${registry.address().port}`
  const app = { name: 'app', dependencies: { private: '1.0.0' } }
  const integrity = `sha512-${createHash('sha512').update(tarball).digest('base64')}`
  const locked = { version: '1.0.0', resolved: `http://${host}/private/-/private-1.0.0.tgz`, integrity }
  const project = openProject({
    '.gitignore': 'node_modules\n',
    'package.json': JSON.stringify(app),
    'package-lock.json': JSON.stringify({ lockfileVersion: 3, packages: { '': app, 'node_modules/private': locked } }),
  })
  const npmrc = (value) =>
    writeFileSync(join(project.home, '.npmrc'), `registry=http://${host}/\n//${host}/:_authToken=${value}\n`)
  const finds = "{ env; cat ~/.npmrc ~/copy; } | grep 'made-up-registry-toke[n]'"
  const setup = `[ ! -e a.txt ] || ! ${finds} || exit 9; cp ~/.npmrc ~/copy; env >>~/copy; npm ci --no-audit`
  const run = (...flags) =>
    project.run(gated('test -f a.txt', 'test -d node_modules/private'), `${finds} || touch a.txt`, [
      ...ISOLATED,
      '--setup',
      setup,
      ...flags,
    ])

  npmrc(token)
  expect((await run('--id', 'without')).stderr).toMatch(/E401.*give --registry-credentials/s)
  const asked = await run('--id', 'asked', '--registry-credentials')
  expect(asked.out?.outcome, asked.stderr).toBe('clean')
  npmrc(`\${MY_LOGIN}`)
  project.environment.MY_LOGIN = token
  const passed = await run('--id', 'passed', '--env', 'MY_LOGIN')
  expect(passed.out?.outcome, passed.stderr).toBe('clean')
  expect(everythingOf(project).includes(token)).toBe(false)
})

test("a provider's real key is refused as a value of --env, before anything is stored; a dummy is not", async () => {
  const [own, other] = ['made-up-key-of-this-shell', 'sk-made-up-for-a-proxy']
  const project = openProject({}, { OPENAI_API_KEY: own, LLM: own, OPENAI_BASE_URL: 'http://127.0.0.1:1' })
  const nodes = [planNode('a', { done_when: ['test -f a.txt', '[ "$OPENAI_API_KEY" = sk-dummy ]'] })]
  for (const flag of [`OPENAI_API_KEY=${own}`, `LLM=Bearer ${own}`, 'LLM', `ANTHROPIC_API_KEY=${other}`]) {
    const flags = ['--sandbox', 'process', '--agent-cmd', 'touch a.txt', '--env', flag]
    const { status, stderr } = await project.start(nodes, flags).ended
    expect([status, stderr]).toEqual([2, expect.stringMatching(/--env .* (real key|provider's key)/)])
    for (const key of [own, other]) expect(stderr).not.toContain(key)
  }
  const { out } = await project.run(nodes, 'touch a.txt', ['--env', 'OPENAI_API_KEY=sk-dummy'])
  expect(out.outcome).toBe('clean')
})
