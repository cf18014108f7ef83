import { existsSync } from 'node:fs'
import { readFile } from 'node:fs/promises'
import { homedir } from 'node:os'
import { join, resolve } from 'node:path'
import { hasCode, InputError } from '@coppice/actor-core'
import type { Blobs } from '@coppice/supervisor'
import type { BoxSettings, Revision } from '../records.js'
import type { SourceFiles } from '../tools/programs.js'
import { type Git, SUBMODULE_MODE, treeEntries, userGit } from './git.js'
import { Revisions } from './revisions.js'

const MAX_SCRIPT_BYTES = 2 ** 18

/** The user's repository. It is only ever given objects and branches of Coppice's own. */
export class Repository {
  readonly path: string
  readonly #git: Git
  readonly #revisions: Revisions

  /** `folder` may be anywhere in it. */
  static async open(folder: string): Promise<Repository> {
    const refuse = (why: string) => new InputError('INVALID_REPO', `Cannot work on ${folder}: ${why}`)
    if (!existsSync(folder)) throw refuse('there is no such folder.')
    const top = await userGit(folder)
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
    this.#git = userGit(path)
    this.#revisions = new Revisions(this.#git)
  }

  async head(): Promise<string> {
    const commit = await this.#git.text(['rev-parse', '--quiet', '--verify', 'HEAD^{commit}'], { allow: [1] })
    if (commit) return commit
    throw new InputError('INVALID_REPO', `${this.path} has no commit for the plan to start from. Make one.`)
  }

  /** A file is read once, and one that is too large for a script reads as empty. */
  async filesAt(commit: string): Promise<SourceFiles> {
    const entries = (await treeEntries(this.#git, commit)).filter(({ mode }) => mode !== SUBMODULE_MODE)
    const texts = new Map<string, Promise<string>>()
    const fetch = async (path: string) => {
      const text = await this.#git.text(['cat-file', 'blob', `${commit}:${path}`], { maxBytes: MAX_SCRIPT_BYTES })
      return text.length < MAX_SCRIPT_BYTES - 1 ? text : ''
    }
    return {
      paths: new Set(entries.map(({ path }) => path)),
      read: (path) => texts.get(path) ?? (texts.set(path, fetch(path)).get(path) as Promise<string>),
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
