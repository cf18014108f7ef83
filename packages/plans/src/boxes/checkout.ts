// The git that runs inside boxes. Commit ids and paths reach it as arguments or on stdin, and never as script.
import { CoppiceError } from '@coppice/actor-core'
import { type Box, describeFailure } from '@coppice/sandbox-agent'
import { fieldsOf, objectFormatOf } from '../git/git.js'
import type { BaseDetails, BoxSettings } from '../records.js'

/** Lists the files that a set-up command made, and git does not ignore. */
export const SETUP_FILES = '.git/coppice.setup'
/** git tries each pattern on each file. So past this many files, it ignores the set-up's own folders whole. */
const MAX_SETUP_FILES = 2_000
/** Lists those folders. */
const SETUP_FOLDERS = '.git/coppice.folders'
/** What git ignored before it was given those folders, and the installed packages and caches in them. */
const FIRST_EXCLUDES = '.git/coppice.exclude'
/** The folder of packages, virtual environment or cache that a file shows. Merely running a test may write there. */
const INSTALLED = /^(.*?\/)??node_modules\/|^.+\/(?=(pyvenv\.cfg|CACHEDIR\.TAG)$)/s
/** Running a test or a linter leaves these, and nobody means to commit them. */
export const TOOL_CACHES = ['__pycache__', '.pytest_cache', '.mypy_cache', '.ruff_cache']
const LONG_OUTPUT = { maxOutputBytes: 2 ** 26 }
/** Set-up commands often install hooks, which are for people. */
const GIT = 'set -e; git() (exec git -c core.hooksPath=/dev/null -c core.fsmonitor=false -c core.fsync=none "$@")\n'

export async function script(
  box: Box,
  what: string,
  text: string,
  args: string[],
  options: Parameters<Box['exec']>[1],
): Promise<string> {
  const result = await box.exec(['sh', '-c', GIT + text, 'git', ...args], options)
  if (result.exitCode !== 0) throw new CoppiceError('GIT_FAILED', `${what} ${describeFailure(result)}`)
  return result.stdout
}

/** The commit that a plan starts from, as read from the run's blobs. */
export interface Base extends Omit<BaseDetails, 'submodules'> {
  pack: Uint8Array
  submodules: { path: string; commit: string; pack: Uint8Array }[]
}

/** Each box's files are a copy, with other inodes. Unless git ignores those, it reads every file again. */
const INIT = `git init --quiet --template= --initial-branch=work --object-format="$1"
  git config core.checkStat minimal; git config core.trustCtime false; git config gc.auto 0`

export async function cloneBase(box: Box, settings: BoxSettings, { pack, shallow, tags }: Base): Promise<void> {
  const { base, author, excludes = '' } = settings
  const lines = (items: string[]) => items.map((item) => `${item}\n`).join('')
  await box.writeFile('.git/info/exclude', lines([...TOOL_CACHES, excludes]))
  if (shallow.length > 0) await box.writeFile('.git/shallow', lines(shallow))
  await box.writeFile('.git/packed-refs', lines(tags.map(([ref, object]) => `${object} ${ref}`)))
  const text = `${INIT}
    git config user.name "$3"; git config user.email "$4"
    git index-pack --stdin
    git reset --quiet --hard "$2"`
  const args = [objectFormatOf(base.commit), base.commit, author.name, author.email]
  await script(box, 'Checking the repository out', text, args, { stdin: pack })
}

/** Fills in those that the checkout still has, so that `git submodule update --init` finds nothing to fetch. */
export async function cloneSubmodules(box: Box, { submodules }: Base): Promise<void> {
  const text = `[ -d "./$3" ] && cd "./$3" && [ -z "$(ls -A)" ] || exit 0
    (cd ..; git submodule --quiet init 2>/dev/null || :)
    ${INIT}
    echo "$2" >.git/shallow
    git index-pack --stdin
    git reset --quiet --hard "$2"`
  for (const { path, commit, pack } of submodules)
    await script(box, `Checking ${path} out`, text, [objectFormatOf(commit), commit, path], { stdin: pack })
}

/**
 * git goes by a file's size and time. It does not trust a time as late as the index's, and would read every such file in
 * every box; and it would miss one file put in the place of another of the same time. So each gets its own, long ago.
 * Its time of access is earlier still, or macOS would not note the next read.
 */
const AGE = `let time = 1.5e9
for (const path of require('fs').readFileSync(0, 'utf8').split('\\0')) try { require('fs').lutimesSync(path, time - 1, time++) } catch {}`

const age = (box: Box, paths: string) =>
  script(box, 'Preparing the checkout', `{ ${paths}; } | node -e "$1"; git update-index -q --refresh || :`, [AGE], {})

/** Prints those of the paths that have been read since they were aged. */
const READ_SINCE = `const fs = require('fs')
const isRead = (path) => { try { const { atimeMs, mtimeMs } = fs.lstatSync(path); return atimeMs > mtimeMs } catch {} }
process.stdout.write(fs.readFileSync(0, 'utf8').split('\\0').filter(isRead).map((path) => path + '\\0').join(''))`

/**
 * Gives a function that lists the tracked files which have been read since this call. It goes by their times of access,
 * so on a file system that is mounted with `noatime` it lists none.
 */
export async function watchReads(box: Box): Promise<() => Promise<string[]>> {
  const what = 'Watching the checkout'
  await age(box, 'git ls-files -z')
  // git has just read them all. They get the same times again, so that it need not once more.
  await script(box, what, 'git ls-files -z | node -e "$1"', [AGE], {})
  return async () => fieldsOf(await script(box, what, 'git ls-files -z | node -e "$1"', [READ_SINCE], LONG_OUTPUT))
}

const ANY_LINKED = `const fs = require('fs')
const isLinked = (path) => { try { const stat = fs.lstatSync(path); return stat.isFile() && stat.nlink > 1 } catch {} }
process.stdout.write(fs.readFileSync(0, 'utf8').split('\\0').some(isLinked) ? 'yes' : '')`

/** Whether a tracked file has another name too, through which it could be changed. */
export async function hasHardLinks(box: Box): Promise<boolean> {
  return (await script(box, 'Preparing the checkout', 'git ls-files -z | node -e "$1"', [ANY_LINKED], {})) !== ''
}

/** The tracked files that are not as they are in `commit`. */
export async function changedSince(box: Box, commit: string): Promise<string[]> {
  const text = 'git diff -z --name-only --diff-filter=M --ignore-submodules "$1" --'
  return fieldsOf(await script(box, 'Reading the checkout', text, [commit], LONG_OUTPUT))
}

/** In a submodule, whatever the set-up has left is not an agent's change. */
const SETTLE_SUBMODULES = `[ ! -f .gitmodules ] || git submodule --quiet foreach --recursive '
  git reset --quiet --hard; info=$(git rev-parse --git-path info); mkdir -p "$info"
  git -c core.quotePath=false ls-files --others --directory --exclude-standard | sed "s|^|/|" >>"$info/exclude"' || :`

const asPattern = (path: string) => `/${path.replace(/[\][*?\\ ]/g, '\\$&')}`

const IN_SETUP_FOLDERS = `[ ! -s ${SETUP_FOLDERS} ] || xargs -0 git -c core.fsmonitor=false --literal-pathspecs \\
  ls-files -z --others --exclude-per-directory=.gitignore --exclude-from=${FIRST_EXCLUDES} -- <${SETUP_FOLDERS}`

/** Prints those of the paths that the set-up did not make. Latin-1 gives every byte back as it was. */
const NOT_MADE = `const fs = require("fs")
const made = new Set(fs.readFileSync("${SETUP_FILES}", "utf8").split("\\0"))
const isNew = (path) => /[^/]$/.test(path) && !made.has("./" + Buffer.from(path, "latin1"))
process.stdout.write(fs.readFileSync(0, "latin1").split("\\0").filter(isNew).map((path) => path + "\\0").join(""), "latin1")`

/** A script that stages the new files in the folders which are ignored only because the set-up made them. */
export const ADD_TO_SETUP_FOLDERS = `if [ -s ${SETUP_FOLDERS} ]; then
    { ${IN_SETUP_FOLDERS}; } | node -e '${NOT_MADE}' | git update-index --add --remove --replace -z --stdin
  fi`

/** Makes a checkout that git finds clean, and quickly, whatever the set-up command has done to it. */
export async function settle(box: Box, commit: string): Promise<void> {
  const what = 'Preparing the checkout'
  const list = async (command: string) => fieldsOf(await script(box, what, command, [commit], LONG_OUTPUT))
  const append = (file: string, lines: string[]) =>
    script(box, what, 'cat >>"$1"', [file], { stdin: lines.map((line) => `${line}\n`).join('') })

  const asList = (paths: string[]) => paths.map((path) => `./${path}\0`).join('')

  let made = await list(
    `git reset --quiet --hard "$1"; ${SETTLE_SUBMODULES}\ngit ls-files -z --others --exclude-standard`,
  )
  let ignored = made
  if (made.length > MAX_SETUP_FILES) {
    ignored = await list(
      `cp .git/info/exclude ${FIRST_EXCLUDES}; git ls-files -z --others --directory --exclude-standard`,
    )
    const isFolder = (path: string) => path.endsWith('/')
    await append(FIRST_EXCLUDES, [...new Set(made.flatMap((path) => path.match(INSTALLED)?.[0] ?? []))].map(asPattern))
    await box.writeFile(SETUP_FOLDERS, asList(ignored.filter(isFolder)))
    made = [...ignored, ...(await list(IN_SETUP_FOLDERS))].filter((path) => !isFolder(path))
  }
  await append('.git/info/exclude', ignored.map(asPattern))
  await box.writeFile(SETUP_FILES, asList(made))
  await age(box, `git ls-files -z; cat ${SETUP_FILES}`)

  // A file that was committed before its attributes were would look changed to every node. It is left as its bytes are.
  const unnormalised = await list('git diff-files -z --name-only --ignore-submodules')
  if (unnormalised.length === 0) return
  await append(
    '.git/info/attributes',
    unnormalised.map((path) => `${JSON.stringify(asPattern(path))} -text -ident -working-tree-encoding`),
  )
  await list('git reset --quiet --hard "$1"')
  await age(box, 'git ls-files -z')
}

export interface Checkout {
  pack: Uint8Array | undefined
  commit: string
  /** Makes `commit` look like uncommitted changes on top of this. */
  parent?: string
  /** Paths to put back as they are in `parent`. */
  undo?: string[]
}

export async function checkOut(
  box: Box,
  { pack, commit, parent, undo = [] }: Checkout,
  signal: AbortSignal,
): Promise<void> {
  // Unlike a reset, this looks only at the files that differ.
  const text = `${pack ? 'git index-pack --stdin; ' : ''}git read-tree --reset -u HEAD "$1"; git update-ref HEAD "$2"`
  await script(box, 'Checking the work out', text, [commit, parent ?? commit], { stdin: pack, signal })
  if (undo.length === 0) return
  const restore =
    'git --literal-pathspecs restore --source=HEAD --staged --worktree --pathspec-from-file=- --pathspec-file-nul'
  await script(box, 'Undoing what was not allowed', restore, [], { stdin: undo.join('\0'), signal })
}
