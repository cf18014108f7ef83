// A package may import only the packages listed before it, only through their entry points, and from outside the
// workspace only what the root package declares.
import { existsSync, readdirSync, readFileSync } from 'node:fs'
import { dirname, join, relative } from 'node:path'

const LAYERS = [
  'actor-core',
  'channel-store',
  'supervisor',
  'model-gateway',
  'sandbox-agent',
  'graph',
  'plans',
  'console',
  'cli',
]

// What is imported is bundled, so it may be a development dependency.
const { dependencies: installed, devDependencies: bundled } = JSON.parse(readFileSync('package.json', 'utf8'))
const dependencies = { ...installed, ...bundled }

function objectionTo(specifier, file, name) {
  if (specifier.startsWith('node:')) return undefined
  if (specifier.startsWith('.')) {
    return (
      relative(`packages/${name}/src`, join(dirname(file), specifier)).startsWith('..') && 'it is outside this package'
    )
  }
  const [, other, subpath] = specifier.match(/^@coppice\/([^/]+)(\/.*)?$/) ?? []
  if (subpath) return 'that is not an entry point'
  if (other) return !LAYERS.slice(0, LAYERS.indexOf(name)).includes(other) && `${other} is not beneath ${name}`
  return !(specifier.match(/^(@[^/]+\/)?[^/]+/)[0] in dependencies) && "it is not in the root package's dependencies"
}

for (const name of readdirSync('packages').filter((each) => existsSync(`packages/${each}/src`))) {
  if (!LAYERS.includes(name)) throw new Error(`packages/${name} has no place in LAYERS`)
  for (const path of readdirSync(`packages/${name}/src`, { recursive: true }).filter((each) => each.endsWith('.ts'))) {
    const file = `packages/${name}/src/${path}`
    for (const [, specifier] of readFileSync(file, 'utf8').matchAll(/(?:\bfrom |\bimport\(|^import )'([^']+)'/gm)) {
      const objection = objectionTo(specifier, file, name)
      if (!objection) continue
      console.error(`${file} may not import ${specifier}: ${objection}`)
      process.exitCode = 1
    }
  }
}
