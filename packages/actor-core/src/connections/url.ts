import { InfraError, InputError } from '../errors.js'

/** Parses a server's URL. The error never repeats the URL, which may hold a password. */
export function parseServerUrl(server: string, text: string, schemes: string[]): URL {
  // `host:port` is clear enough without a scheme. A bare word is more likely a mistake than a host.
  const full = !text.includes('://') && /:\d+$/.test(text) ? `${schemes[0]}://${text}` : text
  try {
    const url = new URL(full)
    decodeURIComponent(url.username + url.password)
    if (schemes.includes(url.protocol.slice(0, -1)) && url.hostname) return url
  } catch {
    // Refused below, without the parser's own error, which quotes its input.
  }
  throw new InputError(
    'INVALID_URL',
    `The ${server} URL is not valid. Write it as ${schemes[0]}://[user:password@]host[:port], ` +
      'with special characters in the password percent-encoded.',
  )
}

export function unreachable(server: string, url: URL, why: string): InfraError {
  return new InfraError(
    'UNREACHABLE',
    `Cannot reach ${server} at ${url.host} (${why}). Check that it is running, and that its URL and password are right.`,
  )
}
