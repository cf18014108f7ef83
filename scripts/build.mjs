// Compiles every workspace package into one tree, build/<package>/, with the imports between packages made relative.
// Tests import that tree. What users install is dist/: its types and its Lua, and the bundles that bundle.mjs makes of it.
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
    const entryOf = (other) => relative(dirname(target), join(tree, other, 'index.js'))
    const text = readFileSync(join(from, file), 'utf8')
    mkdirSync(dirname(target), { recursive: true })
    writeFileSync(
      target,
      text.replace(/(["'])@coppice\/([\w-]+)\1/g, (_, quote, other) => quote + entryOf(other) + quote),
    )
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
    copyPackage(join(compiled, name, 'src'), build, name, /\.js$/)
    copyPackage(join(compiled, name, 'src'), dist, name, /\.d\.ts$/)
    for (const tree of [build, dist]) copyPackage(join(root, 'packages', name, 'src'), tree, name, /\.lua$/)
  }
  await bundle(build, dist)
  chmodSync(join(dist, 'cli/bin.js'), 0o755)
} catch (error) {
  // The compiler has already printed its errors.
  if (error.status === undefined) throw error
  process.exitCode = error.status
} finally {
  rmSync(compiled, { recursive: true, force: true })
}
