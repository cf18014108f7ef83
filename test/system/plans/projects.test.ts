// One command on projects as people have them, with real tools, and with Node under the home folder. Afterwards the
// branch is cloned, set up and tested outside Coppice, as its user would.
import { execFileSync } from 'node:child_process'
import { cpSync, mkdirSync, readFileSync, realpathSync, symlinkSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { needs } from '#support/needs'
import { agentOf, openProject, planNode } from '#support/plans'
import { checkout, launch, registryEnv, tempFolder } from '#support/processes'

needs('root', 'runc', 'bwrap', 'setpriv', 'make', 'cc', '/usr/bin/python3')

const { packageManager, devDependencies } = JSON.parse(readFileSync(join(checkout, 'package.json'), 'utf8'))
const json = (value) => JSON.stringify(value, null, 2)
const NOBODY = 65_534

const PROJECTS = {
  'a pnpm workspace with vitest, whose plan adds a dependency': {
    files: {
      '.gitignore': 'node_modules\n',
      'package.json': json({
        private: true,
        scripts: { test: 'vitest run' },
        devDependencies: { vitest: devDependencies.vitest },
      }),
      'pnpm-workspace.yaml': 'packages:\n  - packages/*\n',
      'packages/time/package.json': json({ name: 'time', version: '1.0.0', type: 'module', main: 'index.js' }),
      'packages/time/index.js': 'export const toMs = Number\n',
      'packages/app/package.json': json({ name: 'app', type: 'module', dependencies: { time: 'workspace:*' } }),
      'packages/app/app.test.js': `import { toMs } from 'time'\nimport { expect, test } from 'vitest'\ntest('units', () => expect(toMs('2s')).toBe(2000))\n`,
    },
    before: `npm install --global ${packageManager} && pnpm install && rm -rf node_modules packages/*/node_modules`,
    setup: 'pnpm install --frozen-lockfile',
    nodes: [planNode('units', { touches: ['packages/time'], done_when: ['pnpm test'] })],
    agent: {
      units: `cd packages/time; npm pkg set dependencies.ms=2.1.3; echo "export { default as toMs } from 'ms'" >index.js`,
    },
    changed: 'packages/time/index.js packages/time/package.json pnpm-lock.yaml',
  },
  'a Python project in a venv': {
    files: {
      '.gitignore': '.venv\n__pycache__\n*.egg-info\n',
      'pyproject.toml':
        '[build-system]\nrequires = ["setuptools"]\nbuild-backend = "setuptools.build_meta"\n[project]\nname = "shapes"\nversion = "1"\n',
      'src/shapes/__init__.py': 'def area(w, h):\n    return w + h\n',
      'tests/test_area.py': 'from shapes import area\n\ndef test_area():\n    assert area(2, 3) == 6\n',
    },
    // pytest and setuptools are the system's, so that no index is needed.
    setup: 'python3 -m venv --system-site-packages .venv && .venv/bin/pip install --no-index --no-build-isolation -e .',
    nodes: [planNode('area', { touches: ['src'], done_when: ['.venv/bin/python -m pytest -q'] })],
    agent: { area: "sed -i 's/w + h/w * h/' src/shapes/__init__.py && .venv/bin/python -m pytest -q" },
    changed: 'src/shapes/__init__.py',
  },
  'a C project with make': {
    files: {
      '.gitignore': '*.o\ncheck\n',
      Makefile: 'test: check\n\t./check\ncheck: check.o sum.o\n\t$(CC) -o $@ $^\n',
      'sum.c': 'int sum(int a, int b) { return a - b; }\n',
      'check.c': 'int sum(int, int);\nint main(void) { return sum(2, 3) != 5; }\n',
    },
    nodes: [planNode('sum', { touches: ['sum.c'], done_when: ['make test'] })],
    agent: { sum: "sed -i 's/a - b/a + b/' sum.c && make test" },
    changed: 'sum.c',
  },
}

/** As nvm lays it out. Gives the folder for the PATH. */
function installNode(home) {
  const [from, to] = [
    dirname(dirname(realpathSync(process.execPath))),
    join(home, '.nvm/versions/node', process.version),
  ]
  cpSync(realpathSync(process.execPath), join(to, 'bin/node'))
  cpSync(join(from, 'lib/node_modules/npm'), join(to, 'lib/node_modules/npm'), {
    recursive: true,
    verbatimSymlinks: true,
  })
  for (const name of ['npm', 'npx']) symlinkSync(`../lib/node_modules/npm/bin/${name}-cli.js`, join(to, 'bin', name))
  return join(to, 'bin')
}

describe.each([
  ['root', 0, 'runc'],
  ['an ordinary user', NOBODY, 'bubblewrap'],
])('as %s', (_, uid, backend) => {
  test.each(Object.keys(PROJECTS))('%s is clean, and truly so', async (name) => {
    const { files, before = 'true', setup, nodes, agent, changed } = PROJECTS[name]
    const { home, repo } = openProject({ ...files, 'graph.json': json({ version: 1, setup, budget: 'usd=1', nodes }) })
    const { npm_config_userconfig: _file, ...registry } = registryEnv()
    const env = { ...registry, HOME: home, PATH: `${installNode(home)}:/usr/bin:/bin`, AGENT: agentOf(agent) }
    writeFileSync(join(home, '.gitconfig'), '[user]\nname = test\nemail = test@localhost\n')
    execFileSync('chown', ['-R', `${uid}:${uid}`, home])
    // The user may be unable to reach the checkout where it is, so it is mounted for them, in this process tree alone.
    const reachable = join(tempFolder(), 'coppice')
    mkdirSync(reachable)
    execFileSync('chmod', ['a+rx', dirname(reachable)])
    async function asUser(script) {
      const become = `mount --bind "$0" ${reachable} && exec setpriv --reuid ${uid} --regid ${uid} --clear-groups sh -ec "$1"`
      const ended = await launch(['unshare', '--mount', 'sh', '-c', become, checkout, script], { cwd: repo, env }).ended
      expect(ended.status, ended.stdout + ended.stderr).toBe(0)
      return ended
    }

    await asUser(`${before}; git add --all; git commit --quiet --allow-empty --message=lock`)
    const { stderr } = await asUser(`node ${reachable}/dist/cli/bin.js run graph.json --id r --agent-cmd "$AGENT"`)
    expect(stderr).toMatch(new RegExp(`in ${backend} boxes.*The plan is clean: 1 done`, 's'))
    const gates = nodes.flatMap(({ done_when }) => done_when).join('\n')
    const { stdout } = await asUser(`git diff --name-only main coppice/r
      git clone --quiet --branch coppice/r . ../fresh; cd ../fresh; exec >&2; ${setup ?? ':'}\n${gates}`)
    expect(stdout.trim().replaceAll('\n', ' ')).toBe(changed)
  })
})
