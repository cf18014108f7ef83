import { existsSync } from 'node:fs'
import { readFile } from 'node:fs/promises'
import { homedir } from 'node:os'
import { join, resolve } from 'node:path'
import { hasCode, InputError } from '@coppice/actor-core'
import type { Blobs } from '@coppice/supervisor'
import type { BoxSettings, Revision } from '../records.js'
import { Git } from './git.js'
import { Revisions } from './revisions.js'

const MAX_PACK_BYTES = 2 ** 30
const PIECE_BYTES = 16 * 2 ** 20
/** A hook or an alias that runs Coppice sets these, for a repository that may not be ours. */
const REDIRECTS = /^GIT_(DIR|WORK_TREE|INDEX_FILE|OBJECT_DIRECTORY|COMMON_DIR|PREFIX|NAMESPACE)$/

function gitIn(folder: string): Git {
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !REDIRECTS.test(name)))
  // Without this, `git status` would rewrite the user's index.
  return new Git(folder, { ...env, GIT_OPTIONAL_LOCKS: '0' })
}

/** The user's repository. It is only ever given objects and branches of Coppice's own. */
export class Repository {
  readonly path: string
  readonly #git: Git
  readonly #revisions: Revisions

  /** `folder` may be anywhere in it. */
  static async open(folder: string): Promise<Repository> {
    const refuse = (why: string) => new InputError('INVALID_REPO', `Cannot work on ${folder}: ${why}`)
    if (!existsSync(folder)) throw refuse('there is no such folder.')
    const top = await gitIn(folder)
      .text(['rev-parse', '--show-toplevel'])
      .catch((error) => {
        if (!hasCode(error, 'GIT_FAILED')) throw error
        throw refuse(
          /not a git repository/.test(error.message)
            ? 'it is not a git repository. Name one with --repo.'
            : error.message,
        )
      })
    return new Repository(top)
  }

  private constructor(path: string) {
    this.path = path
    this.#git = gitIn(path)
    this.#revisions = new Revisions(this.#git)
  }

  /** HEAD's files as a pack, in pieces. */
  async capture(): Promise<{ commit: string; pieces: Buffer[] }> {
    const git = this.#git
    const commit = await git.text(['rev-parse', '--quiet', '--verify', 'HEAD^{commit}'], { allow: [1] })
    if (!commit)
      throw new InputError('INVALID_REPO', `${this.path} has no commit for the plan to start from. Make one.`)
    const { stdout: input } = await git.run(['rev-list', '--objects', '--max-count=1', commit])
    const { stdout: pack } = await git.run(['pack-objects', '--stdout', '--quiet'], { input, maxBytes: MAX_PACK_BYTES })
    if (pack.length === MAX_PACK_BYTES)
      throw new InputError('VALUE_TOO_LARGE', `The files of ${this.path} pack to more than the limit of 1 GiB.`)
    const count = Math.ceil(pack.length / PIECE_BYTES)
    return {
      commit,
      pieces: Array.from({ length: count }, (_, index) =>
        pack.subarray(index * PIECE_BYTES, (index + 1) * PIECE_BYTES),
      ),
    }
  }

  async author(): Promise<BoxSettings['author']> {
    const setting = (key: string) => this.#git.text(['config', '--get', key], { allow: [1] })
    const [name, email] = await Promise.all([setting('user.name'), setting('user.email')])
    return { name: name || 'Coppice', email: email || 'coppice@localhost' }
  }

  async excludes(): Promise<string> {
    const git = this.#git
    const usual = join(process.env.XDG_CONFIG_HOME || join(homedir(), '.config'), 'git/ignore')
    const files = [
      await git.text(['config', '--type=path', '--default', usual, '--get', 'core.excludesFile']),
      await git.text(['rev-parse', '--git-path', 'info/exclude']),
    ]
    const texts = await Promise.all(files.map((file) => readFile(resolve(this.path, file), 'utf8').catch(() => '')))
    return texts
      .join('\n')
      .split(/\r?\n/)
      .filter((line) => /^[^#]/.test(line))
      .join('\n')
  }

  async uncommitted(): Promise<string[]> {
    const lines = await this.#git.text(['-c', 'core.quotePath=false', 'status', '--porcelain'])
    return lines ? lines.split('\n').map((line) => line.slice(3)) : []
  }

  has(commit: string): Promise<boolean> {
    return this.#git.succeeds(['cat-file', '-e', commit])
  }

  /** Throws if a branch of this name exists, or could not be made. */
  async requireFree(branch: string): Promise<void> {
    const names = (await this.#git.text(['for-each-ref', '--format=%(refname:lstrip=2)', 'refs/heads/coppice'])).split(
      '\n',
    )
    const taken = names.find((name) => name && (`${name}/`.startsWith(`${branch}/`) || branch.startsWith(`${name}/`)))
    if (!taken) return
    const remedy = taken === 'coppice' ? 'Rename it.' : 'Choose another --id.'
    throw new InputError('INVALID_REPO', `The branch ${taken} is in the way of this run's branch, ${branch}. ${remedy}`)
  }

  /** Makes a branch, or moves it forward. It never loses a commit, or moves under a working tree: it says why not. */
  async advance(branch: string, to: Revision, blobs: Pick<Blobs, 'get'>): Promise<string | undefined> {
    const git = this.#git
    const ref = `refs/heads/${branch}`
    const look = async () =>
      (await git.text(['for-each-ref', '--format=%(objectname) %(worktreepath)', ref])).split(/ (.*)/s)
    const contains = (tip: string, commit: string) => git.succeeds(['merge-base', '--is-ancestor', commit, tip])
    const [tip = '', checkedOutIn] = await look()
    if (tip === to.commit) return undefined
    await this.#revisions.fetch(blobs, to)
    const isForward = !tip || (await contains(to.commit, tip))
    if (!isForward && (await contains(tip, to.commit))) return undefined
    if (checkedOutIn)
      return `${branch} is checked out, so it is left where it is. The run's work is commit ${to.commit}.`
    if (!isForward)
      return `${branch} has commits that are not the run's, so it is left where it is. The run's work is commit ${to.commit}.`
    try {
      await git.run(['-c', 'core.filesRefLockTimeout=5000', 'update-ref', '-m', 'coppice', ref, to.commit, tip])
      return undefined
    } catch (error) {
      // Another command that follows this run may have moved it first.
      if ((await look())[0] === tip) throw error
      return this.advance(branch, to, blobs)
    }
  }
}
