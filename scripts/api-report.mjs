// Compares the public surface, as built, with the reports in api/. With --write, it brings those up to date.
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { CompilerState, Extractor, ExtractorConfig } from '@microsoft/api-extractor'
import { createProgram } from '../build/cli/program.js'

const root = fileURLToPath(new URL('..', import.meta.url))
const ENTRY_POINTS = { coppice: 'index', 'coppice-actors': 'actors', 'coppice-testing': 'testing' }
const declarationsOf = (entry) => join(root, `build/coppice/${entry}.d.ts`)

/** What each entry point exports, and every type that can be reached from there. */
function typeReports(folder) {
  const files = Object.values(ENTRY_POINTS).map(declarationsOf)
  const compilerOptions = { module: 'nodenext', target: 'es2023', strict: true, skipLibCheck: true, types: ['node'] }
  let compilerState
  return Object.entries(ENTRY_POINTS).map(([name, entry]) => {
    const config = ExtractorConfig.prepare({
      packageJsonFullPath: join(root, 'package.json'),
      configObject: {
        projectFolder: root,
        mainEntryPointFilePath: declarationsOf(entry),
        compiler: { overrideTsconfig: { compilerOptions, files } },
        apiReport: {
          enabled: true,
          reportFileName: name,
          reportFolder: folder,
          reportTempFolder: folder,
          includeForgottenExports: true,
        },
        newlineKind: 'lf',
      },
    })
    compilerState ??= CompilerState.create(config, { additionalEntryPoints: files })
    Extractor.invoke(config, {
      compilerState,
      localBuild: true,
      messageCallback: (message) => (message.handled = true),
    })
    const report = readFileSync(join(folder, `${name}.api.md`), 'utf8')
      .split('```ts\n')[1]
      .replace(/```\s*$/, '')
    for (const [, undocumented] of report.matchAll(/\(undocumented\)\nexport \w+ (\w+)/g)) {
      console.error(`${undocumented} is exported, and has no doc comment.`)
      process.exitCode = 1
    }
    return [`${name}.txt`, report.replace(/^ *\/\/.*\n/gm, '').trim()]
  })
}

function commandReport() {
  const lines = createProgram(() => {}).commands.flatMap((command) => [
    `coppice ${command.name()} ${command.usage()}`,
    ...command.options
      .filter(({ hidden }) => !hidden)
      .map(({ flags, argChoices = [] }) => `  ${flags} ${argChoices.join('|')}`.trimEnd()),
  ])
  return ['command.txt', lines.join('\n')]
}

const folder = mkdtempSync(join(tmpdir(), 'coppice-api-'))
try {
  for (const [name, report] of [...typeReports(folder), commandReport()]) {
    const file = join(root, 'api', name)
    if (process.argv.includes('--write')) writeFileSync(file, `${report}\n`)
    else if (readFileSync(file, 'utf8') !== `${report}\n`) {
      console.error(`api/${name} is out of date. Run "npm run api", and check that the change breaks no program.`)
      process.exitCode = 1
    }
  }
} finally {
  rmSync(folder, { recursive: true })
}

const reference = readFileSync(join(root, 'docs/reference.md'), 'utf8')
for (const entry of Object.values(ENTRY_POINTS)) {
  for (const name of Object.keys(await import(`../build/coppice/${entry}.js`))) {
    if (reference.includes(`\`${name}\``)) continue
    console.error(`docs/reference.md does not list ${name}.`)
    process.exitCode = 1
  }
}
