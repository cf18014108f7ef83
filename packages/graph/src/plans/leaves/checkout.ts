// The git that runs inside boxes. Commit ids and paths reach it as arguments or on stdin, and never as script.
import { CoppiceError } from '@coppice/actor-core'
import { type Box, describeFailure } from '@coppice/sandbox-agent'
import { objectFormatOf } from '../git/git.js'
import type { Site } from '../records.js'

const MAX_CHANGE_BYTES = 256 * 2 ** 20
const PACK = '.git/coppice.pack'
/** Set-up commands often install hooks, which are for people. */
const GIT =
  'set -e; git() { command git -c core.hooksPath=/dev/null -c core.fsmonitor=false -c core.fsync=none "$@"; }\n'

async function script(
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

/** Each box's files are a copy, with other inodes. Unless git ignores those, it reads every file again. */
export async function cloneBase(box: Box, { base, author }: Site, pack: Uint8Array): Promise<void> {
  const text = `git init --quiet --template= --initial-branch=work --object-format="$1"
    git config core.checkStat minimal; git config core.trustCtime false; git config gc.auto 0
    git config user.name "$3"; git config user.email "$4"
    echo "$2" >.git/shallow
    git index-pack --stdin
    git reset --quiet --hard "$2"`
  await script(
    box,
    'Checking the repository out',
    text,
    [objectFormatOf(base.commit), base.commit, author.name, author.email],
    { stdin: pack },
  )
}

/** What a set-up command leaves is no node's change. Its new files are ignored, and its edits are undone. */
export async function forgetSetup(box: Box, { base }: Site): Promise<void> {
  const text = `git reset --quiet --hard "$1"; mkdir -p .git/info
    git -c core.quotePath=false ls-files --others --directory --exclude-standard |
      sed 's/[][*?\\\\ ]/\\\\&/g; s|^|/|' >.git/coppice.exclude
    cat .git/coppice.exclude >>.git/info/exclude`
  await script(box, 'Tidying up after the set-up command', text, [base.commit], {})
}

/**
 * git does not trust the time of a file that was written in the same second as the index, and would read them all in
 * every box. So the files are made to look older.
 */
export async function ageFiles(box: Box): Promise<void> {
  const text = 'git ls-files -z | xargs -0 touch -c -h -t 202001010000 -- .; git update-index -q --refresh || :'
  await script(box, 'Preparing the checkout', text, [], {})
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
  if (!pack) return
  // Unlike a reset, this looks only at the files that differ.
  const text = 'git index-pack --stdin; git read-tree -m -u HEAD "$1"; git update-ref HEAD "$2"'
  await script(box, 'Checking the work out', text, [commit, parent ?? commit], { stdin: pack, signal })
  if (undo.length === 0) return
  const restore =
    'git --literal-pathspecs restore --source=HEAD --staged --worktree --pathspec-from-file=- --pathspec-file-nul'
  await script(box, 'Undoing what was not allowed', restore, [], { stdin: undo.join('\0'), signal })
}

/** The workspace as a tree, whether or not the agent committed, and a pack of what is new in it since `parent`. */
export async function collect(box: Box, parent: string, signal: AbortSignal): Promise<{ tree: string; pack: Buffer }> {
  const text = `rm -f .git/index.lock; git add --all; tree=$(git write-tree)
    commit=$(git -c user.name=box -c user.email=box@localhost commit-tree --no-gpg-sign -m work -p "$1" "$tree")
    printf '%s\\n^%s\\n' "$commit" "$1" | git pack-objects --revs --stdout --quiet >${PACK}
    printf %s "$tree"`
  const tree = await script(box, "Reading the agent's work", text, [parent], { signal, timeoutMs: 600_000 })
  if (!/^[0-9a-f]{40,64}$/.test(tree)) throw new CoppiceError('GIT_FAILED', "The agent's work is not a git tree.")
  return { tree, pack: await box.readFile(PACK, { maxBytes: MAX_CHANGE_BYTES }) }
}
