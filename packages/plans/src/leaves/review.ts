// Looks at what a node has changed: for what it may not change, and for what a person should be told of.
import { basename, normalize } from 'node:path'
import { isDeepStrictEqual } from 'node:util'
import type { Blobs } from '@coppice/supervisor'
import type { PlanResources } from '../boxes/prepared-checkout.js'
import type { Change, Store } from '../git/store.js'
import { PathSet } from '../globs.js'
import type { Revision } from '../records.js'
import { commandsIn } from '../shell/commands.js'
import { MAKEFILES, packageScriptsIn, runsPackageScripts } from '../tools/programs.js'

const PATHS_NAMED = 5
/** By the usual folders and names of tests, and of the files that say which tests run. */
const TEST = [
  /(^|\/)(tests?|specs?|__tests__|__snapshots__|testdata|e2e)\//i,
  /(^|[/._-])(tests?|spec)\.\w+$|(^|\/)tests?[_-][^/]*$|\w(Tests?|Spec)\.\w+$/,
  /(^|\/)(conftest\.py|pytest\.ini|tox\.ini|(vitest|jest|playwright)\.(config|workspace)\.\w+|\.mocharc\.\w+)$/,
]

export const isTest = (path: string) => TEST.some((pattern) => pattern.test(path))

/** The blob of a patch, unless it is empty. */
export async function storeDiff({ store, environment }: PlanResources, from: Revision, to: Revision, blobs: Blobs) {
  const patch = await store.diff(from.commit, to.commit)
  if (patch.length === 0) return undefined
  // A patch need not be UTF-8, so it is kept as its bytes unless it holds a secret.
  const [text, redacted] = [patch.toString(), environment.given.redact(patch.toString())]
  return blobs.put(redacted === text ? patch : Buffer.from(redacted))
}

export interface Permissions {
  touches?: string[]
  /** For a repair: the `touches` of the other nodes that it concerns. */
  alsoTouches?: (readonly string[])[]
}

/** What a node's own list excludes stays excluded in a repair. */
export function allowedBy({ touches, alsoTouches = [] }: Permissions): Pick<PathSet, 'has'> {
  const [own, others] = [new PathSet(touches), alsoTouches.map((globs) => new PathSet(globs))]
  return { has: (path) => own.has(path) || (!own.excludes(path) && others.some((other) => other.has(path))) }
}

/** The changed paths that a node may not change. Each is under the first rule that forbids it. */
export interface Forbidden {
  protect: string[]
  touches: string[]
  lfs: string[]
}

export async function forbiddenIn(
  { store, settings }: PlanResources,
  permissions: Permissions,
  work: Revision,
  changes: Change[],
): Promise<Forbidden> {
  const [allowed, protect] = [allowedBy(permissions), new PathSet(settings.protect ?? [])]
  const free = changes.filter(({ path }) => !protect.has(path))
  const written = free.filter(({ path, kind }) => allowed.has(path) && kind !== 'deleted').map(({ path }) => path)
  const mayUseLfs = settings.base.usesLfs || written.some((path) => basename(path) === '.gitattributes')
  return {
    protect: changes.map(({ path }) => path).filter((path) => protect.has(path)),
    touches: free.map(({ path }) => path).filter((path) => !allowed.has(path)),
    lfs: mayUseLfs ? await store.underLfs(work.commit, written) : [],
  }
}

function some(paths: string[]): string {
  const more = paths.length - PATHS_NAMED
  return paths.slice(0, PATHS_NAMED).join(', ') + (more > 0 ? ` and ${more} more` : '')
}

/** Ways in which a node could have passed by changing what judges it. They may as well be just what it was asked for. */
export async function notesOn(store: Store, gates: string[], base: Revision, work: Revision, changes: Change[]) {
  const calls = gates.flatMap(commandsIn)
  const words = new Set(
    calls.flatMap(({ program, args }) => [program, ...args]).map((word) => normalize(word.replace(/::.*|^-.*=/, ''))),
  )
  if (calls.some(({ program }) => program === 'make')) for (const name of MAKEFILES) words.add(name)
  // A gate may change folder first, so a word names any path that ends with it.
  const isNamed = (path: string) => path.split('/').some((_, at, parts) => words.has(parts.slice(at).join('/')))

  const named = changes.filter(({ path, kind }) => isNamed(path) && (kind !== 'added' || isTest(path)))
  const tests = changes.filter((change) => change.kind !== 'added' && isTest(change.path) && !named.includes(change))
  const scripts: string[] = []
  for (const { path, kind } of calls.some(({ program }) => runsPackageScripts(program)) ? changes : []) {
    if (basename(path) !== 'package.json' || kind !== 'changed') continue
    const texts = await Promise.all([base, work].map(({ commit }) => store.read(commit, path)))
    const [before = {}, after = {}] = texts.map(packageScriptsIn)
    if (Object.keys(before).some((name) => !isDeepStrictEqual(before[name], after[name]))) scripts.push(path)
  }
  const notes = (among: Change[], say: (verb: string, paths: string) => string) =>
    (['added', 'changed', 'deleted'] as const).flatMap((kind) => {
      const paths = among.filter((change) => change.kind === kind).map(({ path }) => path)
      return paths.length > 0 ? say(kind === 'added' ? 'wrote' : kind, some(paths)) : []
    })
  return [
    ...notes(named, (verb, paths) => `It ${verb} ${paths}, which its gate names.`),
    ...notes(tests, (verb, paths) => `It ${verb} existing tests: ${paths}.`),
    ...(scripts.length > 0 ? [`It changed the scripts in ${some(scripts)}, which its gate may run.`] : []),
  ]
}
