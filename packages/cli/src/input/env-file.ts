import { InputError } from '@coppice/actor-core'
import { parse } from 'dotenv'
import { readText } from './text.js'

const MAX_BYTES = 2 ** 20

/** The parser skips what it cannot read, and a key that is left unset in silence is hard to find. */
function findBadLine(text: string, variables: Record<string, string>): number {
  const values = Object.values(variables)
  const continuations = new Set(
    values.flatMap((value) =>
      value
        .split('\n')
        .slice(1)
        .map((line) => line.trim()),
    ),
  )
  return text.split(/\r\n?|\n/).findIndex((line) => {
    if (/^\s*(#|$)/.test(line) || continuations.has(line.replace(/["'`]\s*(#.*)?$/, '').trim())) return false
    const [, name = '', quote] = line.match(/^\s*(?:export\s+)?([\w.-]+)\s*(?:=|:\s)\s*(["'`“‘])?/) ?? []
    const value = variables[name]
    return typeof value !== 'string' || value.includes('\0') || (quote !== undefined && value.startsWith(quote))
  })
}

/** As with Node's own flag, a later file overrides an earlier one, and a variable that is already set overrides both. */
export async function loadEnvFiles(files: string[]): Promise<void> {
  for (const file of files.toReversed()) {
    const text = await readText(file, MAX_BYTES)
    const variables = parse(text)
    const bad = findBadLine(text, variables)
    // The line itself may hold a secret.
    if (bad >= 0)
      throw new InputError(
        'INVALID_FILE',
        `Line ${bad + 1} of ${file} is not NAME=VALUE. If it has quotes, check that they are closed and are not curly.`,
      )
    for (const [name, value] of Object.entries(variables)) process.env[name] ??= value
  }
}
