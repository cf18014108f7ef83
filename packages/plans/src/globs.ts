// What `touches` and `protect` mean. Matching a path and comparing two globs are one walk, so the two can never disagree.
import { braceExpand, unescape as literally, Minimatch } from 'minimatch'

const MAX_GLOB_CHARS = 1_024
const MAX_ALTERNATIVES = 256
const ANY_DEPTH = null

/** One name in a path: as it is, or a wildcard with the plain text at its two ends. */
type Name = string | { test(name: string): boolean; head: string; tail: string }
type Pattern = (Name | typeof ANY_DEPTH)[]

const isWild = (part: string) => /[*?[]/.test(part.replace(/\\./g, ''))
const alternativesOf = (glob: string) =>
  glob.includes('{') ? braceExpand(glob, { braceExpandMax: MAX_ALTERNATIVES + 1 }) : [glob]

export const isExclusion = (glob: string) => glob.startsWith('!')

export function problemWithGlob(given: string): string | undefined {
  const glob = isExclusion(given) ? given.slice(1) : given
  if (glob.length > MAX_GLOB_CHARS) return `must be at most ${MAX_GLOB_CHARS} characters`
  if (glob.startsWith('/') || glob.split('/').includes('..'))
    return 'must be a path inside the repository, from its top'
  if (isExclusion(given) && !/^[^!\s]/.test(glob)) return 'must have a path right after its "!"'
  if (/\w\\[\w*]/.test(glob)) return 'must have "/" between folders, and not "\\"'
  return alternativesOf(glob).length > MAX_ALTERNATIVES
    ? `must have at most ${MAX_ALTERNATIVES} alternatives`
    : undefined
}

function toName(part: string): Name {
  if (!isWild(part)) return literally(part)
  const matcher = new Minimatch(part, { dot: true, nonegate: true, nocomment: true, noext: true, nobrace: true })
  return {
    // Some frameworks name files like "[id].tsx".
    test: (name) => name === part || matcher.match(name),
    head: part.replace(/[*?[\\].*/s, ''),
    tail: part.replace(/.*[*?\]\\]/s, ''),
  }
}

function toPattern(glob: string): Pattern {
  const parts = glob.split('/').filter((part) => part !== '' && part !== '.')
  const pattern: Pattern = parts.map((part): Pattern[number] => (part === '**' ? ANY_DEPTH : toName(part)))
  // A name with no wildcard and no extension may be a folder, and then it stands for all that is in it.
  return glob.endsWith('/') || !/[*?]|.\./.test(parts.at(-1) ?? '') ? [...pattern, ANY_DEPTH] : pattern
}

function namesMeet(a: Name, b: Name): boolean {
  if (typeof a === 'string') return typeof b === 'string' ? a === b : b.test(a)
  if (typeof b === 'string') return a.test(b)
  const headsAgree = a.head.startsWith(b.head) || b.head.startsWith(a.head)
  return headsAgree && (a.tail.endsWith(b.tail) || b.tail.endsWith(a.tail))
}

/** Whether some path fits both. Between two wildcards in one name it may say yes when the answer is no; never the reverse. */
function patternsMeet(a: Pattern, b: Pattern): boolean {
  const tried = new Set<number>()
  function from(i: number, j: number): boolean {
    const [x, y] = [a[i], b[j]]
    if (x !== ANY_DEPTH && y !== ANY_DEPTH)
      return x === undefined || y === undefined ? x === y : namesMeet(x, y) && from(i + 1, j + 1)
    const place = i * (b.length + 1) + j
    if (tried.has(place)) return false
    tried.add(place)
    return (i < a.length && from(i + 1, j)) || (j < b.length && from(i, j + 1))
  }
  return from(0, 0)
}

const toPatterns = (globs: readonly string[]) =>
  globs.flatMap((glob) => [...new Set([glob, ...alternativesOf(glob)])]).map((glob) => toPattern(glob.normalize()))

function anyMatches(patterns: Pattern[], path: string): boolean {
  const names = path.normalize().split('/')
  return patterns.some((pattern) => patternsMeet(pattern, names))
}

/** The same list, with the "everything" spelt out that a missing list, or one of exclusions alone, stands for. */
export function spellOut(globs: readonly string[] = ['**']): readonly string[] {
  return globs.length > 0 && globs.every(isExclusion) ? ['**', ...globs] : globs
}

/** The paths that a list of globs stands for. A `!glob` takes paths out, wherever it is in the list. */
export class PathSet {
  readonly #included: Pattern[]
  readonly #excluded: Pattern[]

  constructor(given?: readonly string[]) {
    const globs = spellOut(given)
    this.#included = toPatterns(globs.filter((glob) => !isExclusion(glob)))
    this.#excluded = toPatterns(globs.filter(isExclusion).map((glob) => glob.slice(1)))
  }

  has(path: string): boolean {
    return anyMatches(this.#included, path) && !this.excludes(path)
  }

  excludes(path: string): boolean {
    return anyMatches(this.#excluded, path)
  }

  /** Exclusions are not counted, so it may say yes when the answer is no; never the reverse. */
  couldOverlap(other: PathSet): boolean {
    return this.#included.some((own) => other.#included.some((pattern) => patternsMeet(own, pattern)))
  }
}
