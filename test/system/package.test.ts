// Coppice as a new user gets it: a fresh clone, a tarball and a git URL, and the examples in the README and the docs.
import { execFileSync, spawnSync } from 'node:child_process'
import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  realpathSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs'
import { tmpdir } from 'node:os'
import { basename, dirname, join } from 'node:path'
import { afterAll, beforeAll, expect, test } from 'vitest'
import { blocksIn, runCommandsIn } from '#support/doc-examples'
import { FRAMEWORKS } from '#support/needs'
import { checkout, expectAllToEnd, launch, processesIn, registryEnv, scrubbedEnv } from '#support/processes'

const root = realpathSync(mkdtempSync(join(tmpdir(), 'coppice-package-')))
const origin = join(root, 'origin')

const PATH = process.env.PATH.split(':')
  .filter((folder) => !folder.includes('node_modules'))
  .join(':')
const env = scrubbedEnv({
  ...registryEnv(),
  HOME: process.env.HOME,
  PATH,
})

function sh(cwd, command) {
  const { status, stdout, stderr } = spawnSync('sh', ['-c', command], { cwd, env, encoding: 'utf8', timeout: 280_000 })
  if (status !== 0) throw new Error(`${command} ended with ${status}:\n${stdout}${stderr}`)
  return stdout
}

function projectWith(name, source) {
  const project = join(root, name)
  mkdirSync(project)
  sh(project, `npm init -y && npm install ${source}`)
  return project
}

const TSC = `${join(checkout, 'node_modules/.bin/tsc')} --noEmit --strict --module nodenext --target es2022 --types node`

let installed: string
beforeAll(() => {
  // The working tree, and not the last commit, is what is under test.
  const files = execFileSync('git', ['ls-files', '-z', '--cached', '--others', '--exclude-standard'], {
    cwd: checkout,
    encoding: 'utf8',
  })
  for (const file of files.split('\0').filter((each) => each && existsSync(join(checkout, each))))
    cpSync(join(checkout, file), join(origin, file))
  sh(origin, 'git init -q && git add -A && git -c user.name=test -c user.email=test@localhost commit -qm test')
  sh(root, 'git clone -q origin packed && cd packed && npm pack')
  installed = projectWith('from-tarball', '../packed/coppice-*.tgz')
})
afterAll(() => {
  for (const { pid } of processesIn(root)) spawnSync('kill', ['-9', `${pid}`])
  rmSync(root, { recursive: true, force: true })
})

test("in a fresh clone, the README's first command mends a repository whose tests fail", async () => {
  sh(root, 'git clone -q origin fresh && mkdir tmp')
  const clone = join(root, 'fresh')
  const { outcome, branch } = JSON.parse(sh(clone, `TMPDIR=${root}/tmp npm start --silent`))
  const repo = join(
    root,
    'tmp',
    readdirSync(join(root, 'tmp')).find((name) => name.startsWith('coppice-mend')),
  )
  const failing = 'for test in test/*; do node $test >/dev/null || echo $test; done'
  expect([outcome, sh(repo, failing)]).toEqual(['clean', 'test/calendar.mjs\ntest/money.mjs\ntest/rent.mjs\n'])
  expect(sh(repo, `git checkout -q ${branch} && ${failing}`)).toBe('')
  expect(sh(clone, 'git status --porcelain')).toBe('')
  await expectAllToEnd(clone)
})

test.each([
  ['the tarball', () => installed],
  ['a git URL', () => projectWith('from-git', `git+file://${origin}`)],
])('installed from %s, the sample app runs, and its types work', (_, install) => {
  const project = install()
  cpSync(join(checkout, 'examples/sum/app.ts'), join(project, 'app.ts'))
  cpSync(join(checkout, 'test/system/types.mts'), join(project, 'types.mts'))
  const result = JSON.parse(sh(project, "npx coppice run app.ts --task '[1,2,3]' --json"))
  expect(result).toMatchObject({ status: 'done', out: 14, spent: { tokens: 30 } })
  sh(project, `${TSC} app.ts types.mts`)
})

test('coppice init makes a project whose test passes, whose types check, and which runs with no key', () => {
  sh(installed, 'npx coppice init "../My Trees"')
  const project = join(root, 'My Trees')
  const commands = readFileSync(join(project, 'README.md'), 'utf8').match(/^np[mx] (?!coppice ui).*/gm)
  expect(sh(project, commands.join(' && '))).toMatch(/ pass 2.*"The oak is a fine tree."/s)
  sh(project, join(checkout, 'node_modules/.bin/tsc'))
  expect(() => sh(project, 'npx coppice init')).toThrow(/already has app/)
})

test('a Next.js route starts a run and streams it, and the worker is in the same server', async () => {
  const project = projectWith('next', '../packed/coppice-*.tgz next@16.5.2 react@19 react-dom@19')
  cpSync(join(checkout, 'test/apps/next'), project, { recursive: true })
  sh(project, 'npm pkg set type=module && NEXT_TELEMETRY_DISABLED=1 npx next build')
  const argv = [process.execPath, 'node_modules/next/dist/bin/next', 'start', '--hostname', '127.0.0.1', '--port', '0']
  const server = launch(argv, { cwd: project, env: { NEXT_TELEMETRY_DISABLED: '1' } })
  const [, url] = await server.printed(/(http:\/\/127.0.0.1:\d+).*Ready/s)
  expect(await (await fetch(`${url}/count`, { method: 'POST', body: '3' })).text()).toBe('1\n2\n3\n')
  await server.kill()
  await expectAllToEnd(project)
})

test('the tarball passes publint and are-the-types-wrong', () => {
  const [tarball, bin] = [join(root, 'packed/coppice-*.tgz'), join(checkout, 'node_modules/.bin')]
  expect(sh(root, `${bin}/publint run ${tarball} --strict`)).not.toMatch(/Errors|Warnings/)
  expect(sh(root, `${bin}/attw ${tarball} --profile node16 --no-color`)).toContain('coppice/testing')
})

// TypeScript 5 is what most projects have, and it is stricter about CommonJS than later versions.
test.each(['cts', 'mts'])(
  'a library in a .%s file can export what Coppice gives it, with declarations',
  (extension) => {
    const folder = join(installed, `declarations-${extension}`)
    cpSync(join(checkout, 'test/system/declarations.ts'), join(folder, `library.${extension}`))
    const tsc = 'npx --yes --package typescript@5.9 tsc --strict --module node16 --target es2022 --types node'
    sh(folder, `${tsc} --declaration --emitDeclarationOnly library.${extension}`)
    expect(readFileSync(join(folder, `library.d.${extension}`), 'utf8')).toContain('c.Actor<c.ModelTask, string>')
  },
)

test('the library runs the copy of a dependency that is installed, and its stacks can be mapped to its source', () => {
  const uses = `const { connect } = await import('coppice'), require = (await import('module')).createRequire(process.cwd() + '/')
    const error = await connect({ natsUrl: 'nats://127.0.0.1:1' }).catch((error) => error)
    console.log(require.resolve('pino') in require.cache, error.stack)`
  expect(sh(installed, `node --enable-source-maps --input-type=module -e "${uses}"`)).toMatch(
    /^true .*packages\/coppice\/src\/connection\.ts:\d+/s,
  )
})

const docs = readdirSync(join(checkout, 'docs'), { recursive: true }).map((name) => `docs/${name}`)
const pages = ['README.md', ...docs].filter((name) => name.endsWith('.md'))
const read = (page) => readFileSync(join(checkout, page), 'utf8')

test.each(pages.filter((page) => blocksIn(read(page), '(?:ts|jsonc)').length > 0))(
  'the examples in %s type-check, and print what it says',
  async (page) => {
    const folder = join(installed, basename(page, '.md'))
    mkdirSync(folder)
    const files = blocksIn(read(page), '(?:ts|jsonc)')
    for (const file of files) writeFileSync(join(folder, file.match(/^\/\/ (\S+)\n/)[1]), file)
    const usesFrameworks = files.some((file) => file.includes("from 'ai'"))
    if (usesFrameworks) symlinkSync(FRAMEWORKS, join(folder, 'node_modules'))
    if (blocksIn(read(page), 'ts').length > 0) sh(folder, `${TSC} ${usesFrameworks ? '--skipLibCheck' : ''} *ts`)

    await runCommandsIn(read(page), { cwd: folder, env })
    await expectAllToEnd(folder)
  },
)

test('the stand-in starts as the docs say, and answers at the address that it prints', async () => {
  const [argv] = read('docs/getting-started.md').match(/^node .*server.mjs$/m)
  const standIn = launch(argv.split(' '), { cwd: installed })
  const [, url] = await standIn.printed(/^export OPENAI_BASE_URL=(\S+)/m)
  const body = JSON.stringify({ model: 'any', messages: [{ role: 'user', content: 'hello' }] })
  const reply = await (await fetch(`${url}/chat/completions`, { method: 'POST', body })).json()
  expect(reply.choices[0].message.content).toBe('Stand-in reply to: hello')
})

test.each(pages)('the links in %s lead to something that the tarball has', (page) => {
  const anchorsIn = (file) =>
    [...read(file).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    )
  const broken = [...read(page).matchAll(/\]\((?!http)([^)#]*)#?([^)]*)\)/g)].filter(([, path, anchor]) => {
    const target = path ? join(dirname(page), path) : page
    return (
      !existsSync(join(installed, 'node_modules/coppice', target)) || (anchor && !anchorsIn(target).includes(anchor))
    )
  })
  expect(broken.map(([link]) => link)).toEqual([])
})
