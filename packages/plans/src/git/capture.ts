// Packs what a plan's checkouts are made from: HEAD, its recent history and tags, and its submodules.
import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { blobId, InputError } from '@coppice/actor-core'
import type { BaseDetails, BoxSettings } from '../records.js'
import { type Git, SUBMODULE_MODE, treeEntries, userGit } from './git.js'

const MAX_PACK_BYTES = 2 ** 30
const PIECE_BYTES = 16 * 2 ** 20
const RECENT_COMMITS = 100
/** So far back is the nearest tag followed, so that `git describe` works. */
const MAX_COMMITS_SINCE_TAG = 2_000
/** History is kept in Redis, and copied into every box. */
const MAX_HISTORY_BYTES = 32 * 2 ** 20

export interface Capture {
  base: BoxSettings['base']
  /** All that `base` names. */
  blobs: Uint8Array[]
  /** Those that have no files here, and so none in a box. */
  emptySubmodules: string[]
}

const linesOf = (text: string) => (text ? text.split('\n') : [])
const asInput = (lines: Iterable<string>) => `${[...lines].join('\n')}\n`

async function packInPieces(git: Git, tips: Iterable<string>, name: string): Promise<Buffer[]> {
  const { stdout: input } = await git.run(['rev-list', '--objects', '--no-walk', '--stdin'], { input: asInput(tips) })
  const { stdout: pack } = await git.run(['pack-objects', '--stdout', '--quiet'], { input, maxBytes: MAX_PACK_BYTES })
  if (pack.length === MAX_PACK_BYTES)
    throw new InputError('VALUE_TOO_LARGE', `The files of ${name} pack to more than the limit of 1 GiB.`)
  const count = Math.ceil(pack.length / PIECE_BYTES)
  return Array.from({ length: count }, (_, index) => pack.subarray(index * PIECE_BYTES, (index + 1) * PIECE_BYTES))
}

/** The longest history that fits. git cuts a commit off from all its parents or none, so these come with theirs. */
async function recentCommits(git: Git, head: string): Promise<string[]> {
  // In a partial clone, git would download every old file.
  if (await git.succeeds(['config', '--get-regexp', '^remote\\..*\\.promisor$'])) return [head]
  const list = async (...args: string[]) => (await git.text(['rev-list', '--parents', ...args])).split(/\s+/)
  const sizeOf = async (commits: string[]) =>
    Number(
      await git.text(['rev-list', '--objects', '--no-walk', '--disk-usage', '--stdin'], { input: asInput(commits) }),
    )
  const tag = await git.text(['describe', '--tags', '--abbrev=0', head], { allow: [128] })
  const [recent, few, sinceTag, least] = await Promise.all([
    list(`--max-count=${RECENT_COMMITS}`, head),
    list('--max-count=5', head),
    tag ? list(`--max-count=${MAX_COMMITS_SINCE_TAG}`, head, `^refs/tags/${tag}`) : [],
    sizeOf([head]),
  ])
  for (const choice of [[...recent, ...sinceTag], recent, few]) {
    const commits = [...new Set(choice)].filter(Boolean)
    if ((await sizeOf(commits)) - least <= MAX_HISTORY_BYTES) return commits
  }
  return [head]
}

async function describeHistory(git: Git, commits: string[]): Promise<Omit<BaseDetails, 'submodules'>> {
  const kept = new Set(commits)
  const [families, tags, isShallow] = await Promise.all([
    git.text(['rev-list', '--parents', '--no-walk', '--stdin'], { input: asInput(commits) }),
    git.text(['for-each-ref', '--format=%(refname) %(objectname) %(*objectname)', 'refs/tags']),
    git.text(['rev-parse', '--is-shallow-repository']),
  ])
  // A shallow clone shows no parents for the commits at its own edge.
  const isCut = (parents: string[]) =>
    parents.length === 0 ? isShallow === 'true' : parents.some((parent) => !kept.has(parent))
  const words = (text: string) => linesOf(text).map((line) => line.trim().split(' ') as [string, ...string[]])
  return {
    shallow: words(families).flatMap(([commit, ...parents]) => (isCut(parents) ? [commit] : [])),
    tags: words(tags).flatMap(([ref, object = '', commit = object]) => (kept.has(commit) ? [[ref, object]] : [])),
  }
}

async function* submodulesOf(top: string, parent: string, commit: string): AsyncGenerator<[string, string, Git?]> {
  const entries = await treeEntries(userGit(join(top, parent)), commit)
  for (const { path: inner, object } of entries.filter(({ mode }) => mode === SUBMODULE_MODE)) {
    const path = join(parent, inner)
    const git = userGit(join(top, path))
    const isHere = existsSync(join(top, path, '.git')) && (await git.succeeds(['cat-file', '-e', object]))
    yield [path, object, isHere ? git : undefined]
    if (isHere) yield* submodulesOf(top, path, object)
  }
}

export async function capture(top: string, commit: string): Promise<Capture> {
  const git = userGit(top)
  const commits = await recentCommits(git, commit)
  const details: BaseDetails = { ...(await describeHistory(git, commits)), submodules: [] }
  const pieces = await packInPieces(git, [...commits, ...details.tags.map(([, object]) => object)], top)
  const blobs: Uint8Array[] = [...pieces]
  const emptySubmodules: string[] = []
  for await (const [path, object, inner] of submodulesOf(top, '', commit)) {
    if (!inner) emptySubmodules.push(path)
    else {
      const own = await packInPieces(inner, [object], path)
      details.submodules.push({ path, commit: object, blobs: own.map(blobId) })
      blobs.push(...own)
    }
  }
  const usesLfs = await git.succeeds(['grep', '-qE', '^[^#]*filter=lfs', commit, '--', ':(glob)**/.gitattributes'])
  const hasSubmodules = details.submodules.length + emptySubmodules.length > 0
  const described = Buffer.from(JSON.stringify(details))
  return {
    base: { commit, blobs: pieces.map(blobId), details: blobId(described), usesLfs, hasSubmodules },
    blobs: [...blobs, described],
    emptySubmodules,
  }
}
