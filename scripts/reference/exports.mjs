// What the package exports, as built: the signatures in api/, and the list in docs/reference/api.md.
import { mkdtempSync, readFileSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { CompilerState, Extractor, ExtractorConfig } from '@microsoft/api-extractor'
import { generate, keepEqual, report, root, table } from './pages.mjs'

const ENTRY_POINTS = { coppice: 'index', 'coppice/testing': 'testing', 'coppice/actors': 'actors' }

/** The headings for `coppice`, by the package that declares an export. Any other export goes under the first. */
const AREAS = {
  supervisor: 'Agents, executors, budgets and clients',
  'model-gateway': 'Models',
  'channel-store': 'Channels',
  graph: 'Graphs',
  'sandbox-agent': 'Sandboxes and loops',
}

const declarationsOf = (entry) => join(root, `build/coppice/${entry}.d.ts`)
const files = Object.values(ENTRY_POINTS).map(declarationsOf)
const compilerOptions = { module: 'nodenext', target: 'es2023', strict: true, skipLibCheck: true, types: ['node'] }
let compilerState

/** An entry point's exports, and the signatures of those and of every type that can be reached from them. */
function extract(entry, folder) {
  const config = ExtractorConfig.prepare({
    packageJsonFullPath: join(root, 'package.json'),
    configObject: {
      projectFolder: root,
      mainEntryPointFilePath: declarationsOf(entry),
      compiler: { overrideTsconfig: { compilerOptions, files } },
      apiReport: {
        enabled: true,
        reportFileName: entry,
        reportFolder: folder,
        reportTempFolder: folder,
        includeForgottenExports: true,
      },
      docModel: { enabled: true, apiJsonFilePath: join(folder, `${entry}.api.json`) },
      newlineKind: 'lf',
    },
  })
  compilerState ??= CompilerState.create(config, { additionalEntryPoints: files })
  Extractor.invoke(config, { compilerState, localBuild: true, messageCallback: (message) => (message.handled = true) })
  const written = (extension) => readFileSync(join(folder, `${entry}.api.${extension}`), 'utf8')
  return {
    signatures: written('md')
      .split('```ts\n')[1]
      .replace(/```\s*$|^ *\/\/.*\n/gm, '')
      .trim(),
    exports: JSON.parse(written('json')).members[0].members.filter(({ overloadIndex = 1 }) => overloadIndex === 1),
  }
}

/** Its doc comment on one line, without the examples. */
function descriptionOf({ name, docComment }) {
  const text = docComment.replace(/^\s*(\/\*\*|\*\/|\* ?)/gm, '').split(/^@/m)[0]
  if (!text.trim()) report(`${name} is exported, and has no doc comment.`)
  return text.trim().replace(/\s+/g, ' ')
}

function tablesOf(exports) {
  const isType = ({ kind }) => kind === 'Interface' || kind === 'TypeAlias'
  const rowOf = (each) => [`\`${each.name.replace(/_\d+$/, '')}\``, descriptionOf(each)]
  return [
    table(['Export', 'What it is'], exports.filter((each) => !isType(each)).map(rowOf)),
    table(['Type', 'What it is'], exports.filter(isType).map(rowOf)),
  ].join('\n\n')
}

function tablesByArea(exports) {
  const areaOf = ({ fileUrlPath }) => AREAS[fileUrlPath.split('/')[1]] ?? AREAS.supervisor
  return Object.values(AREAS)
    .map((area) => `### ${area}\n\n${tablesOf(exports.filter((each) => areaOf(each) === area))}`)
    .join('\n\n')
}

const folder = mkdtempSync(join(tmpdir(), 'coppice-api-'))
try {
  for (const [name, entry] of Object.entries(ENTRY_POINTS)) {
    const { signatures, exports } = extract(entry, folder)
    keepEqual(`api/${name.replace('/', '-')}.txt`, `${signatures}\n`)
    generate('docs/reference/api.md', name, name === 'coppice' ? tablesByArea(exports) : tablesOf(exports))
  }
} finally {
  rmSync(folder, { recursive: true })
}
