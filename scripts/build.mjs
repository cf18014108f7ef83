// Compiles every workspace package into one tree, dist/<package>/, which is what users install as `coppice`.
// Imports between packages become relative paths, so the result needs no workspace links, and npm alone can build it.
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
const dist = join(root, 'dist')
// `npm pack` in a fresh clone gets here with nothing installed.
if (!existsSync(join(root, 'node_modules/typescript')))
  execFileSync('sh', [join(root, 'scripts/install.sh')], { stdio: 'inherit' })
const tsc = join(dirname(createRequire(import.meta.url).resolve('typescript/package.json')), 'bin/tsc')

function copyTree(from, to, pattern) {
  for (const file of readdirSync(from, { recursive: true }).filter((name) => pattern.test(name))) {
    const target = join(to, file)
    const entryOf = (name) => relative(dirname(target), join(dist, name, 'index.js'))
    const text = readFileSync(join(from, file), 'utf8')
    mkdirSync(dirname(target), { recursive: true })
    writeFileSync(
      target,
      text.replace(/(["'])@coppice\/([\w-]+)\1/g, (_, quote, name) => quote + entryOf(name) + quote),
    )
  }
}

const compiled = mkdtempSync(join(tmpdir(), 'coppice-build-'))
try {
  execFileSync(process.execPath, [tsc, '-p', 'tsconfig.build.json', '--outDir', compiled], {
    cwd: root,
    stdio: 'inherit',
  })
  rmSync(dist, { recursive: true, force: true })
  for (const name of readdirSync(compiled)) {
    copyTree(join(compiled, name, 'src'), join(dist, name), /\.(js|d\.ts)$/)
    copyTree(join(root, 'packages', name, 'src'), join(dist, name), /\.lua$/)
  }
  chmodSync(join(dist, 'cli/bin.js'), 0o755)
} catch (error) {
  // The compiler has already printed its errors.
  if (error.status === undefined) throw error
  process.exitCode = error.status
} finally {
  rmSync(compiled, { recursive: true, force: true })
}
