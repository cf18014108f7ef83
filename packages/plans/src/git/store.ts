import { mkdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import type { Blobs } from '@coppice/supervisor'
import type { BoxSettings, Revision } from '../records.js'
import { fieldsOf, Git, objectFormatOf } from './git.js'
import { Revisions } from './revisions.js'

const MAX_DIFF_BYTES = 2 ** 20
/** A file goes where its node put it, even if another node has moved that folder's other files. */
const MERGE_OPTIONS = ['-c', 'merge.directoryRenames=false']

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
  readonly #git: Git
  readonly #revisions: Revisions
  readonly #site: BoxSettings
  /** What gates have just passed on is mostly what the next node starts from. */
  #latestPack: { commit: string; pack: Buffer } | undefined

  static async open(folder: string, site: BoxSettings, pack: Uint8Array): Promise<Store> {
    const { commit } = site.base
    mkdirSync(folder, { recursive: true })
    const git = new Git(folder, { PATH: process.env.PATH, GIT_CONFIG_NOSYSTEM: '1', GIT_CONFIG_GLOBAL: '/dev/null' })
    await git.requireVersion()
    await git.run(['init', '--quiet', '--bare', '--template=', `--object-format=${objectFormatOf(commit)}`])
    // It is only a cache of the run's blobs.
    await git.run(['config', 'core.fsync', 'none'])
    writeFileSync(join(folder, 'shallow'), `${commit}\n`)
    await git.run(['index-pack', '--stdin'], { input: pack })
    return new Store(git, site)
  }

  private constructor(git: Git, site: BoxSettings) {
    this.#git = git
    this.#revisions = new Revisions(git)
    this.#site = site
  }

  /** What a checkout of the base lacks of a revision. */
  async packFor(blobs: Blobs, revision: Revision): Promise<Buffer | undefined> {
    if (!revision.blob) return undefined
    if (this.#latestPack?.commit === revision.commit) return this.#latestPack.pack
    await this.#revisions.fetch(blobs, revision)
    const input = `${revision.commit}\n^${this.#site.base.commit}\n`
    const { stdout: pack } = await this.#git.run(['pack-objects', '--revs', '--stdout', '--quiet', '--window=0'], {
      input,
    })
    this.#latestPack = { commit: revision.commit, pack }
    return pack
  }

  /** Takes objects from a box. They are checked: a tree with a ".git" or ".." in it is refused. */
  async admit(pack: Uint8Array): Promise<void> {
    await this.#git.run(['unpack-objects', '-q', '--strict'], { input: pack })
  }

  async commit(blobs: Blobs, tree: string, parent: Revision, { message, at }: CommitInfo): Promise<Revision> {
    const { name, email } = this.#site.author
    const fields = Object.entries({ NAME: name, EMAIL: email, DATE: `@${Math.floor(at / 1_000)} +0000` })
    const env = Object.fromEntries(
      ['AUTHOR', 'COMMITTER'].flatMap((role) => fields.map(([key, value]) => [`GIT_${role}_${key}`, value])),
    )
    const commit = await this.#git.text(['commit-tree', tree, '-p', parent.commit], { input: message, env })
    return this.#revisions.publish(blobs, commit, parent)
  }

  /** A renamed file counts under both its names. */
  async changes(from: string, to: string): Promise<string[]> {
    return fieldsOf((await this.#git.run(['diff-tree', '-r', '-z', '--name-only', '--no-renames', from, to])).stdout)
  }

  async diff(from: string, to: string): Promise<Buffer> {
    const args = ['-c', 'core.quotePath=false', 'diff-tree', '--patch', '--find-renames', from, to]
    return (await this.#git.run(args, { maxBytes: MAX_DIFF_BYTES })).stdout
  }

  /** The tree of both. Where they conflict, it has git's markers. */
  async merge(blobs: Blobs, onto: Revision, work: Revision): Promise<{ tree: string; conflicts: string[] }> {
    for (const revision of [onto, work]) await this.#revisions.fetch(blobs, revision)
    const args = [
      ...MERGE_OPTIONS,
      'merge-tree',
      '--write-tree',
      '-z',
      '--name-only',
      '--no-messages',
      onto.commit,
      work.commit,
    ]
    const [tree = '', ...conflicts] = fieldsOf((await this.#git.run(args, { allow: [1] })).stdout)
    return { tree, conflicts }
  }
}
