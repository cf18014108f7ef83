// Compiles every workspace package into one tree, build/<package>/, with the imports between packages made relative.
// Tests import that tree. What users install is dist/: the types, the Lua, and the bundles that bundle.mjs makes.
import { execFileSync } from 'node:child_process'
import {
  chmodSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs'
import { createRequire } from 'node:module'
import { tmpdir } from 'node:os'
import { dirname, join, relative } from 'node:path'
import { fileURLToPath } from 'node:url'

const COMMAND_ONLY = ['cli', 'console', 'plans']

const root = fileURLToPath(new URL('..', import.meta.url))
const [build, dist] = [join(root, 'build'), join(root, 'dist')]
// `npm pack` in a fresh clone gets here with nothing installed.
if (!existsSync(join(root, 'node_modules/typescript')))
  execFileSync('sh', [join(root, 'scripts/install.sh')], { stdio: 'inherit' })
const tsc = join(dirname(createRequire(import.meta.url).resolve('typescript/package.json')), 'bin/tsc')
const { bundle } = await import('./bundle.mjs')

function copyPackage(from, tree, name, pattern) {
  for (const file of readdirSync(from, { recursive: true }).filter((each) => pattern.test(each))) {
    const target = join(tree, name, file)
    const entryOf = (other, entry = 'index') => relative(dirname(target), join(tree, other, `${entry}.js`))
    const text = readFileSync(join(from, file), 'utf8')
    mkdirSync(dirname(target), { recursive: true })
    writeFileSync(
      target,
      text.replace(
        /(["'])@coppice\/([\w-]+)(?:\/(\w+))?\1/g,
        (_, quote, other, entry) => quote + entryOf(other, entry) + quote,
      ),
    )
  }
}

/**
 * The types are declared once, as CommonJS, since both kinds of module can import that. Two copies would make an actor from
 * one file of a project a stranger to another. `require` gives the ES module itself, on a Node that can do that.
 */
function writeLibraryEntries() {
  writeFileSync(join(dist, 'types/package.json'), '{ "type": "commonjs" }\n')
  for (const name of ['index', 'actors', 'testing']) {
    const write = (extension, text) => writeFileSync(join(dist, `coppice/${name}.${extension}`), `${text}\n`)
    for (const extension of ['d.ts', 'd.cts']) write(extension, `export * from '../types/coppice/${name}.js'`)
    write('cjs', `module.exports = require('./${name}.js')`)
  }
}

const compiled = mkdtempSync(join(tmpdir(), 'coppice-build-'))
try {
  execFileSync(process.execPath, [tsc, '-p', 'tsconfig.build.json', '--outDir', compiled], {
    cwd: root,
    stdio: 'inherit',
  })
  for (const tree of [build, dist]) rmSync(tree, { recursive: true, force: true })
  for (const name of readdirSync(compiled)) {
    copyPackage(join(compiled, name, 'src'), build, name, /\.(js|d\.ts)$/)
    if (!COMMAND_ONLY.includes(name)) copyPackage(join(compiled, name, 'src'), join(dist, 'types'), name, /\.d\.ts$/)
    for (const tree of [build, dist]) copyPackage(join(root, 'packages', name, 'src'), tree, name, /\.lua$/)
  }
  await bundle(root, build, dist)
  writeLibraryEntries()
  chmodSync(join(dist, 'cli/bin.js'), 0o755)
} catch (error) {
  // The compiler has already printed its errors.
  if (error.status === undefined) throw error
  process.exitCode = error.status
} finally {
  rmSync(compiled, { recursive: true, force: true })
}
