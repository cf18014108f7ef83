import { randomUUID } from 'node:crypto'
import { mkdirSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import type { Blobs } from '@coppice/supervisor'
import type { BoxSettings, Revision } from '../records.js'
import type { SourceFiles } from '../tools/programs.js'
import { filesAt } from './files.js'
import { fieldsOf, Git, mergeTrees, objectFormatOf, type TreeEntry } from './git.js'
import { Revisions } from './revisions.js'

const MAX_DIFF_BYTES = 2 ** 20

export interface Change {
  path: string
  kind: 'added' | 'changed' | 'deleted'
  /** As git has it. It is all zeros for a deletion. */
  mode: string
  /** What undoes it. */
  before: TreeEntry
}

export interface CommitInfo {
  message: string
  /** Milliseconds since 1970. */
  at: number
}

/**
 * A worker's own bare repository for one plan. Whatever counts is worked out here from objects alone: git is never run
 * outside a box on a folder that an agent has had, whose hooks and settings would be the agent's code.
 */
export class Store {
  readonly #folder: string
  readonly #git: Git
  readonly #revisions: Revisions
  readonly #settings: BoxSettings
  /** What gates have just passed on is mostly what the next node starts from. */
  #latestPack: { commit: string; pack: Promise<Buffer> } | undefined

  static async open(folder: string, settings: BoxSettings, pack: Uint8Array): Promise<Store> {
    const { commit } = settings.base
    mkdirSync(folder, { recursive: true })
    const git = new Git(folder, { PATH: process.env.PATH, GIT_CONFIG_NOSYSTEM: '1', GIT_CONFIG_GLOBAL: '/dev/null' })
    await git.requireVersion()
    await git.run(['init', '--quiet', '--bare', '--template=', `--object-format=${objectFormatOf(commit)}`])
    // It is only a cache of the run's blobs.
    await git.run(['config', 'core.fsync', 'none'])
    writeFileSync(join(folder, 'shallow'), `${commit}\n`)
    await git.run(['index-pack', '--stdin'], { input: pack })
    return new Store(folder, git, settings)
  }

  private constructor(folder: string, git: Git, settings: BoxSettings) {
    this.#folder = folder
    this.#git = git
    this.#revisions = new Revisions(git)
    this.#settings = settings
  }

  /** Brings a revision here. All else that names a commit needs it to be. */
  fetch(blobs: Blobs, revision: Revision): Promise<void> {
    return this.#revisions.fetch(blobs, revision)
  }

  /** What a checkout of the base lacks of a revision. */
  async packFor(blobs: Blobs, revision: Revision): Promise<Buffer | undefined> {
    if (!revision.blob) return undefined
    if (this.#latestPack?.commit === revision.commit) return this.#latestPack.pack
    await this.#revisions.fetch(blobs, revision)
    return this.packAhead(revision)
  }

  /** The same for a revision that is here. It need not be awaited, and `packFor` then has the pack sooner. */
  packAhead({ commit }: Revision): Promise<Buffer> {
    const input = `${commit}\n^${this.#settings.base.commit}\n`
    const args = ['pack-objects', '--revs', '--stdout', '--quiet', '--window=0']
    const pack = this.#git.run(args, { input }).then(({ stdout }) => stdout)
    this.#latestPack = { commit, pack }
    pack.catch(() => (this.#latestPack = undefined))
    return pack
  }

  /** Takes objects from a box. They are checked: a tree with a ".git" or ".." in it is refused. */
  async admit(pack: Uint8Array): Promise<void> {
    await this.#git.run(['unpack-objects', '-q', '--strict'], { input: pack })
  }

  async commit(blobs: Blobs, tree: string, parent: Revision, { message, at }: CommitInfo): Promise<Revision> {
    const { name, email } = this.#settings.author
    const fields = Object.entries({ NAME: name, EMAIL: email, DATE: `@${Math.floor(at / 1_000)} +0000` })
    const env = Object.fromEntries(
      ['AUTHOR', 'COMMITTER'].flatMap((role) => fields.map(([key, value]) => [`GIT_${role}_${key}`, value])),
    )
    const commit = await this.#git.text(['commit-tree', tree, '-p', parent.commit], { input: message, env })
    return this.#revisions.publish(blobs, commit, parent)
  }

  /** A renamed file counts under both its names. */
  async changes(from: string, to: string): Promise<Change[]> {
    if (from === to) return []
    const args = ['diff-tree', '-r', '-z', '--no-renames', '--ignore-submodules=none', from, to]
    const fields = fieldsOf((await this.#git.run(args)).stdout)
    return Array.from({ length: fields.length / 2 }, (_, index) => {
      const [oldMode = '', mode = '', object = '', , status] = (fields[2 * index] as string).slice(1).split(' ')
      const path = fields[2 * index + 1] as string
      const kind = status === 'A' ? 'added' : status === 'D' ? 'deleted' : 'changed'
      return { path, kind, mode, before: { mode: oldMode, object, path } }
    })
  }

  /** The changed files that still have the markers of one of Coppice's own merges, which name commits. */
  async unresolved(from: string, to: string): Promise<string[]> {
    const marker = '^<{7} [0-9a-f]{40}'
    const suspects = fieldsOf(
      (await this.#git.run(['diff-tree', '-r', '-z', '--name-only', `-G${marker}`, from, to])).stdout,
    )
    const texts = await Promise.all(suspects.map((path) => this.read(to, path)))
    return suspects.filter((_, index) => new RegExp(marker, 'm').test(texts[index] as string))
  }

  /** Empty if there is no such file. */
  read(commit: string, path: string): Promise<string> {
    return this.#git.text(['cat-file', 'blob', `${commit}:${path}`], { allow: [128], maxBytes: MAX_DIFF_BYTES })
  }

  filesAt(commit: string): Promise<SourceFiles> {
    return filesAt(this.#git, commit)
  }

  /** The names of the files and folders in one folder of a commit. */
  async namesIn(commit: string, folder = '.'): Promise<string[]> {
    const tree = `${commit}:${folder === '.' ? '' : folder}`
    return fieldsOf((await this.#git.run(['ls-tree', '-z', '--name-only', tree], { allow: [128] })).stdout)
  }

  async addFile(path: string, content: Uint8Array): Promise<TreeEntry> {
    return { mode: '100644', object: await this.#git.text(['hash-object', '-w', '--stdin'], { input: content }), path }
  }

  /** A tree with these entries put in. One whose mode is zero is taken out. */
  withEntries(tree: string, entries: TreeEntry[]): Promise<string> {
    return this.#inIndex(tree, async (env) => {
      const input = entries.map(({ mode, object, path }) => `${mode} ${object}\t${path}\0`).join('')
      await this.#git.run(['update-index', '-z', '--index-info'], { input, env })
      return this.#git.text(['write-tree'], { env })
    })
  }

  /** Those of `paths` that this commit's attributes give to Git LFS. */
  underLfs(commit: string, paths: string[]): Promise<string[]> {
    return this.#inIndex(commit, async (env) => {
      const input = paths.map((path) => `${path}\0`).join('')
      const { stdout } = await this.#git.run(['check-attr', '--cached', '-z', '--stdin', 'filter'], { input, env })
      const fields = fieldsOf(stdout)
      return paths.filter((_, index) => fields[3 * index + 2] === 'lfs')
    })
  }

  async diff(from: string, to: string): Promise<Buffer> {
    const args = ['-c', 'core.quotePath=false', 'diff-tree', '--patch', '--find-renames', from, to]
    return (await this.#git.run(args, { maxBytes: MAX_DIFF_BYTES })).stdout
  }

  async merge(blobs: Blobs, onto: Revision, work: Revision): Promise<{ tree: string; conflicts: string[] }> {
    for (const revision of [onto, work]) await this.#revisions.fetch(blobs, revision)
    return mergeTrees(this.#git, onto.commit, work.commit)
  }

  async #inIndex<T>(tree: string, work: (env: Record<string, string>) => Promise<T>): Promise<T> {
    const env = { GIT_INDEX_FILE: join(this.#folder, `index-${randomUUID()}`) }
    try {
      await this.#git.run(['read-tree', tree], { env })
      return await work(env)
    } finally {
      rmSync(env.GIT_INDEX_FILE, { force: true })
    }
  }
}
