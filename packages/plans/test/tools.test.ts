import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs'
import { dirname, join, relative } from 'node:path'
import { parseVariables } from '@coppice/plans'
import { isTest } from '@coppice/plans/leaves/review'
import { readHostSettings } from '@coppice/plans/tools/host-settings'
import { findToolchains } from '@coppice/plans/tools/toolchains'
import { isCredential, redactor } from '@coppice/plans/tools/variables'
import { expect, onTestFinished, test, vi } from 'vitest'
import { tempFolder } from '#support/processes'

/** A home folder with these files, and nothing of this machine's environment. `->` makes a link. */
function openHome(files, env = {}) {
  const home = tempFolder()
  onTestFinished(() => void vi.unstubAllEnvs())
  for (const name of Object.keys(process.env)) vi.stubEnv(name, undefined)
  for (const [name, value] of Object.entries({ HOME: home, PATH: '/usr/bin:/bin', ...env }))
    vi.stubEnv(name, value.replaceAll('~', home))
  for (const [name, given] of Object.entries(files)) {
    const [path, text] = [join(home, name), given.replaceAll('~', home)]
    mkdirSync(dirname(path), { recursive: true })
    if (text.startsWith('->')) symlinkSync(text.slice(2), path)
    else writeFileSync(path, text, { mode: 0o755 })
  }
  return home
}

const answers = (path) => `#!/bin/sh\necho ~/${path}`
const [NVM, FNM, VOLTA, MISE, PYENV] = [
  '.nvm/versions/node/v20',
  '.local/share/fnm/node-versions/v20/installation',
  '.volta/tools/image/node/20',
  '.local/share/mise/installs/go/1.23',
  '.pyenv/versions/3.12',
]

test.each([
  ['nvm', `${NVM}/bin/node`, { [`${NVM}/lib/a`]: '', [`${NVM}/etc/npmrc`]: '' }, [`${NVM}/bin`, `${NVM}/lib`]],
  ['fnm', '.fnm-shell/bin/node', { [`${FNM}/bin/node`]: '', '.fnm-shell': `->~/${FNM}` }, [`${FNM}/bin`]],
  [
    'volta',
    '.volta/bin/node',
    { '.volta/bin/volta': answers(`${VOLTA}/bin/node`), [`${VOLTA}/bin/node`]: '' },
    [`${VOLTA}/bin`],
  ],
  [
    'mise',
    '.local/share/mise/shims/go',
    { '.local/share/mise/bin/mise': answers(`${MISE}/bin/go`), [`${MISE}/bin/go`]: '', [`${MISE}/go.env`]: '' },
    [`${MISE}/bin`, `${MISE}/go.env`],
  ],
  [
    'pyenv',
    '.pyenv/shims/python3',
    { '.pyenv/bin/pyenv': answers(`${PYENV}/bin/python3`), [`${PYENV}/bin/python3`]: '', [`${PYENV}/pip.conf`]: '' },
    [`${PYENV}/bin`],
  ],
  [
    'a pyenv that does not answer',
    '.pyenv/shims/python3',
    { [`${PYENV}/bin/python3`]: '' },
    ['.pyenv/shims', '.pyenv/versions'],
  ],
  [
    'rustup',
    '.cargo/bin/cargo',
    { '.cargo/credentials.toml': '', '.rustup/settings.toml': '' },
    ['.cargo/bin', '.rustup'],
  ],
  ['Go', 'sdk/go1.23/bin/go', { 'sdk/go1.23/pkg/a': '' }, ['sdk/go1.23/bin', 'sdk/go1.23/pkg']],
  ['what Go installed', 'go/bin/staticcheck', { 'go/src/private': '' }, ['go/bin']],
  ['uv', '.local/bin/uv', { '.local/bin/my-script': '' }, ['.local/bin/uv']],
  ['a Node that was unpacked into the home folder itself', 'bin/node', { '.ssh/id': '', 'notes.txt': '' }, []],
  ['a script of the user', '.local/bin/deploy', { '.local/lib/node_modules/a': '' }, []],
])('of %s, the programs are mounted and nothing else', async (_, program, files, mounts) => {
  const home = openHome({ ...files, [program]: '' })
  const found = await findToolchains(
    [program.split('/').at(-1), 'sh', 'absent'],
    [join(home, dirname(program)), '/bin'],
  )
  expect(found.flatMap((toolchain) => toolchain.mounts).map((path) => relative(home, path))).toEqual(mounts)
})

test("the host's registry settings are read as people save them, and their credentials are kept apart", () => {
  const pem = '-----BEGIN CERTIFICATE-----\nQUJD\n-----END CERTIFICATE-----\n'
  openHome(
    {
      '.npmrc':
        '\ufeff; mine\r\nregistry = http://127.0.0.1:1/\r\n//127.0.0.1:1/:_authToken=secret-1\r\ncafile=~/ca.pem\r\n',
      '.config/pip/pip.conf':
        '[global]\nindex-url = http://me:secret-2@127.0.0.1:2/\nextra-index-url =\n  http://127.0.0.1:3/\n',
      '.cargo/config.toml':
        '[registries.own]\nindex = "sparse+http://127.0.0.1:4/"\ntoken = "secret-3"\n[env]\nA = "secret-4"',
      'ca.pem': `-----BEGIN PRIVATE KEY-----\nsecret-5\n-----END PRIVATE KEY-----\n${pem}`,
    },
    { HTTPS_PROXY: 'http://me:secret-6@127.0.0.1:5', NPM_TOKEN: 'secret-7', AWS_SECRET_ACCESS_KEY: 'secret-8' },
  )
  const { open, withCredentials, secrets } = readHostSettings()
  expect(open.env).toMatchObject({
    HTTPS_PROXY: 'http://127.0.0.1:5',
    PIP_INDEX_URL: 'http://127.0.0.1:2/',
    PIP_EXTRA_INDEX_URL: 'http://127.0.0.1:3/',
  })
  expect(open.files['.npmrc']).toContain('registry=http://127.0.0.1:1/\n')
  expect([open.files['.cargo/config.toml'], Object.values(open.files)]).toEqual([
    expect.stringContaining('127.0.0.1:4'),
    expect.arrayContaining([pem]),
  ])
  const numbersIn = (value) => [...new Set(JSON.stringify(value).match(/(?<=secret-)\d/g))].sort().join('')
  expect([open, withCredentials, secrets].map(numbersIn)).toEqual(['', '1267', '1267'])
})

test('--env takes names and values, and refuses what would undo the box or the budget', () => {
  expect(parseVariables(['A', 'B=', 'C=x=y', 'OPENAI_API_KEY=made-up'])).toEqual({
    A: null,
    B: '',
    C: 'x=y',
    OPENAI_API_KEY: 'made-up',
  })
  for (const flag of ['', '=1', 'A B', 'PATH=/bin', 'HOME', 'COPPICE_REDIS_URL', 'ANTHROPIC_API_KEY'])
    expect(() => parseVariables([flag])).toThrow('--env cannot set')
})

test('a value is redacted whole, line by line and as JSON spells it, unless it is too short to be a secret', () => {
  const redact = redactor([
    ['KEY', 'first (line)\nsecond "line"'],
    ['CI', '1'],
  ])
  expect(redact('1 first (line)\nsecond "line" / second "line" / first (line)\\nsecond \\"line\\"')).toBe(
    '1 [KEY] / [KEY] / [KEY]',
  )
})

test('a credential is known by its name, or if it is passed through by its value', () => {
  const secret = [
    ['MYSQL_PWD', 'a'],
    ['SLACK_WEBHOOK_URL', 'a'],
    ['STRIPE', 'live_4eC39HqLyjWDarjtT1'],
    ['DB', 'postgres://me:pw@db'],
  ]
  const plain = [
    ['NODE_ENV', 'test'],
    ['GIT_AUTHOR_NAME', 'a'],
    ['DB', 'postgres://postgres@localhost/test'],
    ['DIR', '/a/long/path/v20'],
  ]
  expect([...secret, ...plain].filter(([name, value]) => isCredential(name, value, true))).toEqual(secret)
  expect(isCredential('DB', 'postgres://me:pw@db', false)).toBe(false)
})

test('tests are known by their usual names', () => {
  const tests = [
    'test.sh',
    'a/b.test.ts',
    'tests/data.txt',
    'test_a.py',
    'a_test.go',
    'ATest.java',
    'conftest.py',
    'vitest.config.ts',
  ]
  expect([...tests, 'latest.ts', 'contest.py', 'src/testament.c'].filter(isTest)).toEqual(tests)
})
