// The variables that a user gives a plan with --env, and which of them are credentials.
import { InputError } from '@coppice/actor-core'
import { withoutKeys } from '@coppice/sandbox-agent'

/** A value of `null` is passed through: each worker takes it from its own environment, so it is never stored. */
export type Variables = Record<string, string | null>

/** Shorter values would match ordinary text, and are no secrets. */
export const LEAST_SECRET_CHARS = 4
const SECRET_NAME =
  /TOKEN|SECRET|PASS(WORD|WD|PHRASE)?(_|$)|CREDENTIAL|AUTH(?!OR)|WEBHOOK|COOKIE|PRIVATE_|(^|_)((API)?KEY|PAT|SK|DSN)(_|$)|_PWD$/i
/** A long run of letters and digits, as keys and tokens have. */
const RANDOM_TEXT = /(?=[a-z]*\d)(?=\d*[a-z])[a-z\d]{16,}/i
const REGISTRY_NAME =
  /^(NPM|NODE_AUTH|PNPM|YARN|COREPACK|BUN|PIP|PYPI|UV|POETRY|TWINE|CARGO|BUNDLE|GEM|COMPOSER|ARTIFACTORY|NEXUS)_|REGISTR|^GOPROXY$/i
export const PROVIDER_KEY_NAME = /^(ANTHROPIC|OPENAI)_API_KEY$/
/** The key of a provider, or of a proxy in front of one, is at least this long. */
const LEAST_REAL_KEY_CHARS = 16
const USER_IN_URL = /(?<=\b[a-z][a-z0-9+.-]*:\/\/)[^/\s]+(?=@)/gi

export const withoutPasswords = (text: string) => text.replace(new RegExp(`${USER_IN_URL.source}@`, 'gi'), '')

/** The "user:password" of each URL in a text. */
export const passwordsIn = (text: string): string[] => text.match(USER_IN_URL) ?? []

/** A URL that has only a user's name, as a database's often does, holds no secret. On the web, that name is often a token. */
const hasPassword = (value: string) => passwordsIn(value).some((user) => user.includes(':') || /https?:/.test(value))

export const isRegistryCredential = (name: string, value: string) =>
  REGISTRY_NAME.test(name) && (SECRET_NAME.test(name) || hasPassword(value))

/** A value that was typed on the command line is stored with the run, so only its name can mark it as one. */
export const isCredential = (name: string, value: string, isPassedThrough: boolean) =>
  SECRET_NAME.test(name) || (isPassedThrough && (hasPassword(value) || RANDOM_TEXT.test(value)))

/** A test suite may need a dummy key. A real one is this process's own, under any name, or is long enough to be one. */
const hasProviderKey = (name: string, value: string) =>
  withoutKeys(value) !== value || (PROVIDER_KEY_NAME.test(name) && value.length >= LEAST_REAL_KEY_CHARS)

function problemWith(name: string, value: string | null): string | undefined {
  if (!/^[A-Za-z_]\w*$/.test(name)) return 'write NAME, or NAME=VALUE'
  if (name === 'PATH') return 'a box has its own. A folder on your PATH is on it if you give it with --mount'
  if (name === 'HOME' || name.startsWith('COPPICE_')) return 'a box has its own'
  if (value === null && PROVIDER_KEY_NAME.test(name))
    return 'that key stays with the worker, so that the budget holds. The agent finds a token under the same name'
  if (value !== null && hasProviderKey(name, value))
    return 'its value is a real key of a model provider, or is long enough to be one, and would be stored with the run. Export the key where the workers start, and the agent gets a token. For tests, give a dummy of under 16 characters, such as "test"'
  return undefined
}

export function parseVariables(flags: readonly string[]): Variables {
  const entries = flags.map((flag) => {
    const [name = '', value = null] = flag.split(/=(.*)/s)
    const problem = problemWith(name, value)
    if (problem) throw new InputError('INVALID_OPTION', `--env cannot set ${JSON.stringify(name)}: ${problem}.`)
    return [name, value]
  })
  return Object.fromEntries(entries)
}

/** Fills in the values that are passed through, from this process's environment. */
export function resolveVariables(variables: Variables = {}): Record<string, string> {
  const entries = Object.entries(variables).map(([name, given]) => {
    const value = given ?? process.env[name]
    if (value !== undefined && withoutKeys(value) !== value) {
      const problem = "passes on a model provider's key. That key stays with the worker, so that the budget holds"
      throw new InputError('INVALID_OPTION', `--env ${name} ${problem}.`)
    }
    if (value !== undefined) return [name, value]
    const remedy = 'Export it where the workers start: in this shell, or on a cluster for each "coppice worker".'
    throw new InputError('INVALID_OPTION', `--env ${name} passes on a variable that is not set. ${remedy}`)
  })
  return Object.fromEntries(entries)
}

/** Gives a function that puts `[NAME]` in the place of each of these values, and of each line of one. */
export function redactor(secrets: readonly (readonly [name: string, value: string])[]): (text: string) => string {
  const forms = secrets.flatMap(([name, value]) =>
    [value, JSON.stringify(value).slice(1, -1), ...value.split(/\r?\n/)].map((form) => [form, name] as const),
  )
  const names = new Map(forms.filter(([form]) => form.trim().length >= LEAST_SECRET_CHARS))
  if (names.size === 0) return (text) => text
  const longestFirst = [...names.keys()].sort((a, b) => b.length - a.length)
  const pattern = new RegExp(longestFirst.map((form) => form.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&')).join('|'), 'g')
  return (text) => text.replace(pattern, (form) => `[${names.get(form)}]`)
}
