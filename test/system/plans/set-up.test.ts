import { execFileSync } from 'node:child_process'
import { mkdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { needs } from '#support/needs'
import { AS_TESTER, agentOf, openProject, planNode } from '#support/plans'
import { scrubbedEnv } from '#support/processes'

const once = (id, more = {}) => planNode(id, { max_ralph_iters: 1, ...more })

test('the set-up runs again when a manifest changes, and not otherwise; and it locks a package that an agent only named', async () => {
  const project = openProject({ '.gitignore': 'node_modules\n', 'package.json': '{ "name": "app" }' })
  const npm = (...args) =>
    execFileSync('npm', ['--silent', '--offline', ...args], {
      cwd: project.repo,
      env: scrubbedEnv({ HOME: project.home }),
    })
  mkdirSync(join(project.outside, 'dep'))
  writeFileSync(join(project.outside, 'dep/package.json'), '{ "name": "dep", "version": "1.0.0" }')
  writeFileSync(join(project.outside, 'dep/index.js'), '')
  npm('pack', join(project.outside, 'dep'))
  npm('install')
  project.commit()
  const needsDep = 'node -e "require(\'dep\')"'
  const nodes = [
    once('plain'),
    once('add', { depends_on: ['plain'], touches: ['package.json'], done_when: [needsDep] }),
    once('use', { depends_on: ['add'], done_when: [needsDep, 'test -f use.txt'] }),
    once('remove', { depends_on: ['use'], touches: ['package*.json'], done_when: [needsDep] }),
  ]
  const agent = agentOf({
    plain: 'touch plain.txt',
    add: 'npm pkg set dependencies.dep=file:dep-1.0.0.tgz',
    use: `${needsDep} && touch use.txt`,
    remove: 'npm rm --offline dep',
  })
  const setup = `git log -1 --format=%s >>${project.outside}/runs; npm ci --offline`
  const { out, stderr } = await project.run({ nodes, setup }, agent)
  expect(out.nodes).toEqual({ plain: 'done', add: 'done', use: 'done', remove: 'failed' })
  // The first; for "add", before and after its lockfile is made; for "remove"; and for the final check.
  expect(project.note('runs').match(/^\w+/gm)).toEqual(['more', 'add', 'add', 'remove', 'use'])
  expect(project.git('show', 'coppice/r:package-lock.json')).toContain('node_modules/dep')
  expect(stderr).toContain(`Set-up, with the network: ${setup}`)
  expect(stderr).toMatch(/^add: The set-up runs again, as package.json changed, with the network and no credentials/m)
})

test('a gate never tests what the set-up built from older source', async () => {
  const project = openProject({ '.gitignore': 'dist\n', 'src/good.sh': 'true', 'src/bad.sh': 'false' })
  const nodes = ['good', 'bad', 'new'].map((id) =>
    once(id, { touches: [`src/${id}.sh`], done_when: [`sh dist/${id}.sh`] }),
  )
  const agent = agentOf({ good: 'echo false >src/good.sh', bad: 'echo true >src/bad.sh', new: 'echo true >src/new.sh' })
  const { out } = await project.run(nodes, agent, ['--setup', 'cp -R src dist'])
  expect(out.nodes).toEqual({ good: 'failed', bad: 'done', new: 'done' })
})

test("an agent's work is kept among thousands of the set-up's files, and those files and its packages are not", async () => {
  const project = openProject({ '.gitignore': '*.log\n', 'src/tracked': '' })
  const setup = `mkdir gen empty node_modules env; touch src/made node_modules/lib env/pyvenv.cfg
    git init -q gen/cloned; cd gen; seq 2001 | xargs touch`
  const edited = ['empty/new', 'gen/1', 'gen/new é', 'src/made', 'src/new', 'src/tracked']
  const left = ['env/cache', 'gen/a.log', 'node_modules/cache']
  const agent = `mv README gen/moved; rm gen/2; echo work | tee '${[...edited, ...left].join("' '")}'`
  const nodes = [once('a', { touches: undefined, done_when: ['true'] })]
  expect((await project.run({ nodes, setup }, agent)).out.outcome).toBe('clean')
  const changed = project.git('diff', '--name-only', '--no-renames', 'main', 'coppice/r')
  expect(changed.split('\n')).toEqual(['README', 'gen/moved', ...edited].sort())
})

test('what only a fresh set-up shows is caught at the end, and so is a merge that breaks the set-up', async () => {
  const project = openProject({ '.gitignore': 'seen\n', flag: '' })
  const nodes = [
    once('gate', { touches: ['flag'], done_when: ['test -e seen'] }),
    once('setup', { done_when: ['true'] }),
    once('fine'),
  ]
  const agent = agentOf({ gate: 'rm flag', setup: 'touch setup.txt', fine: 'touch fine.txt' })
  // It looks at these files and reads neither, so nothing tells that it depends on them.
  const { out, stderr } = await project.run(nodes, agent, [
    '--setup',
    '[ ! -e flag ] || touch seen; [ ! -e setup.txt ]',
  ])
  expect(out.nodes).toEqual({ gate: 'failed', setup: 'failed', fine: 'done' })
  expect(stderr).toMatch(/The merge of setup \(\w+\) broke the set-up command/)
  expect(stderr).toContain('A gate of gate fails in a fresh checkout, ever since its own merge')
  expect(project.git('diff', '--name-only', 'main', 'coppice/r')).toBe('fine.txt')
})

describe('with an editable install', () => {
  needs('/usr/bin/python3')

  test("under the process backend, a gate and each fork of an agent's box run their own code", async () => {
    const project = openProject({ '.gitignore': '.venv\n__pycache__\n', 'src/a.py': 'n = 1', 'src/b.py': 'n = 1' })
    const setup =
      '/usr/bin/python3 -m venv --without-pip .venv && echo $PWD/src >$(echo .venv/lib/*/site-packages)/own.pth'
    const is = (name, n) => `.venv/bin/python -c 'import ${name}; assert ${name}.n == ${n}'`
    const nodes = [
      once('a', { touches: ['src/a.py'], done_when: [is('a', 1)] }),
      once('b', { touches: ['src/b.py'], done_when: [is('b', 22)] }),
    ]
    const agent = agentOf({ a: 'echo n = 22 >src/a.py', b: `echo n = 22 >src/b.py; ${is('b', 22)} || rm src/b.py` })
    expect((await project.run(nodes, agent, ['--setup', setup, '--best-of', '2'])).out.nodes).toEqual({
      a: 'failed',
      b: 'done',
    })
  })
})

test('a checkout has history, tags and submodules; a change in a submodule or under LFS fails with the reason', async () => {
  const [project, library] = [
    openProject({ '.gitattributes': '*.bin filter=lfs -text\n' }),
    openProject({ 'lib.txt': 'from the library' }),
  ]
  const { git } = project
  git(...AS_TESTER, 'tag', '--annotate', '--message=one', 'v1')
  for (let n = 0; n < 120; n++) git(...AS_TESTER, 'commit', '--quiet', '--allow-empty', '--message=filler')
  git('-c', 'protocol.file.allow=always', 'submodule', '--quiet', 'add', library.repo, 'vendor/my lib')
  project.commit()
  const open = { touches: undefined, done_when: ['true'] }
  const nodes = [
    once('reads', {
      done_when: ['git describe >/dev/null', 'grep v1-121 reads.txt', 'grep library "vendor/my lib/lib.txt"'],
    }),
    ...['commits', 'edits', 'large'].map((id) => once(id, open)),
  ]
  const agent = agentOf({
    reads: 'git describe >reads.txt',
    commits: `cd vendor/my*; git ${AS_TESTER.join(' ')} commit -q --allow-empty -m mine`,
    edits: 'cd vendor/my*; echo more >>lib.txt',
    large: 'echo raw >new.bin',
  })
  const { out, stderr } = await project.run(nodes, agent, [
    '--setup',
    'git submodule update --init && touch vendor/my\\ lib/built',
  ])
  expect(out.nodes).toEqual({ reads: 'done', commits: 'failed', edits: 'failed', large: 'failed' })
  expect(stderr).toMatch(
    /Warning: a plan cannot deliver a change inside a submodule.*Warning: .*Git LFS.*reads: running/s,
  )
  for (const id of ['commits', 'edits'])
    expect(stderr).toMatch(new RegExp(`${id} failed.*These are submodules.*vendor/my lib`))
  expect(stderr).toMatch(/large failed.*under Git LFS.*new.bin/)
  for (const branch of ['coppice/r', 'coppice/r.failed/commits'])
    expect(git('rev-parse', `${branch}:vendor/my lib`)).toBe(library.git('rev-parse', 'HEAD'))
})

test('two nodes that each add a package need no second attempt, and what running tests leaves is not held against them', async () => {
  const manifest = (name, more = {}) => JSON.stringify({ name, version: '1.0.0', ...more })
  const project = openProject({
    '.gitignore': 'node_modules\n',
    'package.json': manifest('app', { workspaces: ['a', 'b'] }),
    ...Object.fromEntries(['a', 'b', 'dep-a', 'dep-b'].map((name) => [`${name}/package.json`, manifest(name)])),
  })
  execFileSync('npm', ['install', '--silent', '--offline'], {
    cwd: project.repo,
    env: scrubbedEnv({ HOME: project.home }),
  })
  project.commit()
  const nodes = ['a', 'b'].map((id) => once(id, { touches: [id], done_when: [`test -e node_modules/dep-${id}`] }))
  const agent = `mkdir __pycache__; touch __pycache__/a.pyc Cargo.lock
    cd $COPPICE_NODE_ID; sed -i "s|}|,\\"dependencies\\":{\\"dep-$COPPICE_NODE_ID\\":\\"file:../dep-$COPPICE_NODE_ID\\"}}|" package.json`
  const { out, stderr } = await project.run(nodes, agent, ['--setup', 'npm ci --offline'])
  expect(out?.outcome, stderr).toBe('clean')
  expect(project.git('diff', '--name-only', 'main', 'coppice/r')).toBe(
    'a/package.json\nb/package.json\npackage-lock.json',
  )
})
