// Reads an agent's work out of its box.
import { CoppiceError } from '@coppice/actor-core'
import type { Box } from '@coppice/sandbox-agent'
import { fieldsOf, SUBMODULE_MODE } from '../git/git.js'
import { changedPaths, fewPathsAbove, startCommitOf } from './changed-paths.js'
import { ADD_TO_SETUP_FOLDERS, SETUP_FILES, script } from './checkout.js'

const MAX_CHANGE_BYTES = 256 * 2 ** 20
const PACK = '.git/coppice.pack'
const OWN_INDEX = '.git/coppice.index'
const TO_ADD = '.git/coppice.add'
const FLATTEN_REPOSITORIES = `git ls-files -z --others --exclude-standard | tr '\\0' '\\n' | sed -n 's|/$|/.git|p' | while IFS= read -r nested; do rm -rf "./$nested"; done`

/** A change to one of these can change what git makes of other files. */
const GIT_SETTINGS = /\/\.git(ignore|modules)$|^\.\/\.git(\/config|\/info(\/.*)?)?$|^\.\/.+\/\.git(\/|$)/s
const USER_GIT_SETTINGS = /^\.(\/\.gitconfig|\/\.config(\/git(\/.*)?)?)?$/s

/** The paths of the workspace that git must look at. If there are none, it must look at all. */
function pathsToAdd(box: Box): string[] {
  const changed = changedPaths(box)
  if (!changed || changed.workspace.some((path) => GIT_SETTINGS.test(path))) return []
  if (changed.home.some((path) => USER_GIT_SETTINGS.test(path))) return []
  // git matches nothing with `.git`, so it keeps the list from being empty.
  const paths = fewPathsAbove(changed.workspace.filter((path) => !path.startsWith('./.git/')))
  return paths.includes('.') ? [] : ['.git', ...paths]
}

/**
 * Does for the given paths what `git add --all` would, which refuses a path that is ignored or unknown. It fails if the
 * index differs anywhere else from what the box started on, as after `git rm --cached` or `git reset`, or if there is a
 * repository inside this one, or if git has anything to say, as of a path that it skips.
 */
const ADD_PATHS = `add_paths() {
    [ $# -gt 0 ] && [ ! -f .gitmodules ] || return 1
    (for path; do shift; set -- "$@" ":(exclude,literal)$path"; done; git diff-index --cached --quiet "$start" -- "$@") &&
    git --literal-pathspecs ls-files -z --others --exclude-standard -- "$@" >${TO_ADD} &&
    ! tr '\\0' '\\n' <${TO_ADD} | grep -aq '/$' &&
    git --literal-pathspecs diff-files -z --name-only -- "$@" >>${TO_ADD} &&
    [ -z "$(git update-index --add --remove --replace -z --stdin <${TO_ADD} 2>&1 || echo failed)" ]
  }`

/**
 * The workspace as a tree, whether or not the agent committed, and a pack of what is new in it since `parent`. Files of the
 * set-up count if the agent changed them. A repository that it made inside this one counts as its files.
 */
export async function collect(box: Box, parent: string, signal: AbortSignal | undefined, isAtWork = false) {
  // An agent that is still at work must not notice. So its index is left alone, and so is any repository that it has made.
  const text = `parent=$1; start=$2; shift 2; ${ADD_PATHS}
    ${isAtWork ? `cp .git/index ${OWN_INDEX}; export GIT_INDEX_FILE=$PWD/${OWN_INDEX}` : ''}
    rm -f "\${GIT_INDEX_FILE:-.git/index}.lock"
    if [ -s ${SETUP_FILES} ]; then
      xargs -0 sh -c 'find "$@" -prune -newer ${SETUP_FILES} -print0 2>/dev/null; :' find <${SETUP_FILES} | git update-index --add -z --stdin
    fi
    ${ADD_TO_SETUP_FOLDERS}
    if ! add_paths "$@" 2>/dev/null; then
      ${isAtWork ? 'git add --all --ignore-errors || [ $? = 1 ]' : `${FLATTEN_REPOSITORIES}; git add --all`}
    fi
    tree=$(git write-tree)
    commit=$(git -c user.name=box -c user.email=box@localhost commit-tree --no-gpg-sign -m work -p "$parent" "$tree")
    printf '%s\\n^%s\\n' "$commit" "$parent" | git pack-objects --revs --stdout --quiet >${PACK}
    printf %s "$tree"`
  const args = [parent, startCommitOf(box) ?? '', ...pathsToAdd(box)]
  const tree = await script(box, "Reading the agent's work", text, args, { signal, timeoutMs: 600_000 })
  if (!/^[0-9a-f]{40,64}$/.test(tree)) throw new CoppiceError('GIT_FAILED', "The agent's work is not a git tree.")
  return { tree, pack: await box.readFile(PACK, { maxBytes: MAX_CHANGE_BYTES }) }
}

/** The submodules whose files are not as they were: edited, added to, or written into though they were empty. */
export async function dirtySubmodules(box: Box, signal: AbortSignal): Promise<string[]> {
  const text = `git -c core.quotePath=false ls-files --stage | sed -n 's/^${SUBMODULE_MODE} [^\t]*\t//p' | while IFS= read -r path; do
      if [ -e "./$path/.git" ]; then changes=$(git -C "./$path" status --porcelain --ignore-submodules=none)
      else changes=$(ls -A "./$path" 2>/dev/null || :); fi
      [ -z "$changes" ] || printf '%s\\0' "$path"
    done`
  return fieldsOf(await script(box, "Reading the agent's work", text, [], { signal }))
}
