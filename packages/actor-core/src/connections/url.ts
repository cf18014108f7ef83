import { readFileSync } from 'node:fs'
import { InfraError, InputError, messageOf } from '../errors.js'

/** All that a URL says of how to reach a service, which may be several servers. */
export interface ServerUrl {
  service: string
  scheme: string
  servers: { host: string; port?: number }[]
  user: string
  password: string
  /** The parts of its path. */
  path: string[]
  options: Map<string, string>
  /** For messages: the servers, and nothing secret. */
  shown: string
}

export interface UrlRules {
  service: string
  /** The first is the default. */
  schemes: string[]
  options: string[]
}

export const TLS_OPTIONS = ['ca', 'cert', 'key']

function readUrl(text: string, { service, schemes }: UrlRules): ServerUrl | undefined {
  // `host:port` is clear enough without a scheme. A bare word is more likely a mistake than a host.
  const full = !text.includes('://') && /:\d+$/.test(text) ? `${schemes[0]}://${text}` : text
  const [, scheme = '', rest = ''] = full.trim().match(/^([\w+]+):\/\/(.*)$/) ?? []
  // Both `nats://a,b` and `nats://a,nats://b` are in use. A comma before the first "@" is a password's.
  const listed = rest.split(new RegExp(`,\\s*${scheme.replace('+', '\\+')}://`))
  const [, credentials = '', hosts = '', tail = ''] = (listed.pop() as string).match(/^([^/?#]*@)?([^/?#]*)(.*)$/) ?? []
  // A "/" in a secret would make a host of its first part; and credentials for each host, a password of the first host.
  if (/^(\/[^?]*|\?[^=]*)@/.test(tail) || listed.some((each) => /[/?].*@/.test(each)) || /@.*,.*@/.test(credentials))
    return undefined
  const urls = [...listed, ...hosts.split(',').map((host) => credentials + host.trim())].map(
    (each) => new URL(`x://${each}${tail}`),
  )
  const { pathname, searchParams, hash } = urls.at(-1) as URL
  const { username, password } = urls.find((url) => url.username || url.password) ?? { username: '', password: '' }
  if (!schemes.includes(scheme.toLowerCase()) || hash || urls.some(({ hostname }) => !hostname)) return undefined
  return {
    service,
    scheme: scheme.toLowerCase(),
    servers: urls.map(({ hostname, port }) => ({
      host: hostname.replace(/^\[|\]$/g, ''),
      port: port ? Number(port) : undefined,
    })),
    user: decodeURIComponent(username),
    password: decodeURIComponent(password),
    path: pathname.split('/').filter(Boolean).map(decodeURIComponent),
    options: new Map(searchParams),
    shown: urls.map(({ host }) => host).join(', '),
  }
}

/** The error never repeats the URL, which may hold a password. */
export function parseServerUrl(text: string, rules: UrlRules): ServerUrl {
  const { service, schemes, options } = rules
  let url: ServerUrl | undefined
  try {
    url = readUrl(text, rules)
  } catch {
    // Refused below, without the parser's own error, which quotes its input.
  }
  if (!url) {
    throw new InputError(
      'INVALID_URL',
      `The ${service} URL is not valid. Write it as ${schemes[0]}://[user:password@]host[:port], ` +
        'with special characters in the password percent-encoded.',
    )
  }
  if ([...url.options.keys()].every((name) => options.includes(name))) return url
  throw new InputError('INVALID_URL', `The ${service} URL has an unknown option. It may have: ${options.join(', ')}.`)
}

/** The file that an option names. */
export function fileOption({ service, options }: ServerUrl, name: string): Buffer | undefined {
  const path = options.get(name)
  try {
    return path === undefined ? undefined : readFileSync(path)
  } catch (cause) {
    throw new InputError('INVALID_URL', `Cannot read the "${name}" file of the ${service} URL (${Object(cause).code}).`)
  }
}

export function tlsOptions(url: ServerUrl, isAsked: boolean): Record<string, string> | undefined {
  const given = TLS_OPTIONS.filter((name) => url.options.has(name))
  if (!isAsked && given.length === 0) return undefined
  return Object.fromEntries(given.map((name) => [name, String(fileOption(url, name))]))
}

const REFUSED = /WRONGPASS|NOAUTH|NOPERM|invalid (username-)?password|authorization.violation|authentication/i

/** Why a first connection failed. Servers' own words about credentials are not passed on, since some repeat them. */
export function connectionError({ service, shown, user, password, options }: ServerUrl, cause: unknown): InfraError {
  const why = messageOf(cause)
  if (!REFUSED.test(why)) {
    return new InfraError(
      'UNREACHABLE',
      `Cannot reach ${service} at ${shown} (${why}). Check that it is running, and that its URL is right.`,
    )
  }
  const problem =
    user || password || options.has('creds')
      ? 'refused the credentials in its URL'
      : 'needs credentials, and its URL has none'
  return new InfraError('ACCESS_DENIED', `${service} at ${shown} ${problem}.`)
}
