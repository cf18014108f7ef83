// Node takes a millisecond or more to load each module, and a run starts several processes. So what is shipped is bundled.
// What the source loads with `require` is left to npm.
import { cpSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { basename, dirname, join, relative } from 'node:path'
import { build as esbuild } from 'esbuild'

/** What is imported, or started, by its path. Each keeps that path, as a file that leads to its bundle. */
const ENTRY_POINTS = [
  ...['index', 'actors', 'testing', 'bin', 'local/keeper'].map((name) => `cli/${name}.js`),
  'actor-core/leases/renewer.js',
  'sandbox-agent/host/janitor.js',
]
/** Its folder is copied into boxes, so it must stand alone. As CommonJS it starts a quarter sooner. */
const GUEST = 'sandbox-agent/guest/init.js'

const common = { bundle: true, platform: 'node', format: 'esm', target: 'node20', metafile: true, logLevel: 'warning' }

/** A module goes on finding its Lua, and its neighbours, from the place that it would have had. */
const keepPlaces = (build) => ({
  name: 'keep-places',
  setup({ onLoad }) {
    onLoad({ filter: /\.js$/ }, ({ path }) => {
      // zod's other languages are a third of it.
      if (/zod\/v4\/locales\/index\.js$/.test(path)) return { contents: 'export { default as en } from "./en.js"' }
      if (!path.startsWith(`${build}/`)) return undefined
      const place = `new URL(${JSON.stringify(`../${relative(build, path)}`)}, import.meta.url).href`
      return { contents: readFileSync(path, 'utf8').replaceAll('import.meta.url', place) }
    })
  },
})

function licencesOf(inputs) {
  const folders = Object.keys(inputs).map((path) => path.match(/.*node_modules\/(@[^/]+\/)?[^/]+/)?.[0])
  return [...new Set(folders.filter(Boolean))].sort().map((folder) => {
    const { name, version, license } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'))
    const file = readdirSync(folder).find((each) => /^licen[cs]e/i.test(each))
    return `${name} ${version} (${license})\n\n${file ? readFileSync(join(folder, file), 'utf8') : ''}`
  })
}

/** The console's page: one script, one style sheet, and its two other files. */
async function bundlePage(trees) {
  const web = join(dirname(trees[0]), 'packages/console/web')
  const outdir = join(trees[0], 'console/assets')
  const options = { bundle: true, minify: true, format: 'esm', target: 'es2022', metafile: true, logLevel: 'warning' }
  const { metafile } = await esbuild({ ...options, entryPoints: [join(web, 'main.tsx')], outdir })
  for (const name of ['index.html', 'icon.svg']) cpSync(join(web, name), join(outdir, name))
  for (const tree of trees.slice(1)) cpSync(outdir, join(tree, 'console/assets'), { recursive: true })
  return metafile
}

export async function bundle(build, dist) {
  const page = await bundlePage([build, dist])
  const outdir = join(dist, 'bundle')
  // So that a small process, such as the keeper, loads only the modules that it uses.
  writeFileSync(join(build, 'package.json'), '{ "type": "module", "sideEffects": false }')
  const { metafile } = await esbuild({
    ...common,
    entryPoints: ENTRY_POINTS.map((path) => ({ in: join(build, path), out: basename(path, '.js') })),
    outdir,
    splitting: true,
    // Names are kept, for stacks, and since errors are revived by the names of their classes.
    minifyWhitespace: true,
    lineLimit: 120,
    banner: {
      js: 'import { createRequire as __requireFrom } from "node:module"; const require = __requireFrom(import.meta.url);',
    },
    plugins: [keepPlaces(build)],
  })
  await esbuild({ ...common, format: 'cjs', entryPoints: [join(build, GUEST)], outfile: join(dist, GUEST) })
  writeFileSync(join(dist, dirname(GUEST), 'package.json'), '{ "type": "commonjs" }')

  for (const path of ENTRY_POINTS) {
    const file = join(dist, path)
    const shebang = path === 'cli/bin.js' ? '#!/usr/bin/env node\n' : ''
    writeFileSync(file, `${shebang}export * from '${relative(dirname(file), join(outdir, basename(path)))}'\n`)
  }
  writeFileSync(
    join(outdir, 'LICENSES.txt'),
    licencesOf({ ...metafile.inputs, ...page.inputs }).join(`\n${'-'.repeat(80)}\n\n`),
  )
}
