import { InputError, messageOf } from '@coppice/actor-core'
import { readText } from './text.js'

const MAX_FILE_BYTES = 64 * 2 ** 20

/** JSON.parse gives an offset, if anything; a person wants a line. */
function whereAndWhy(error: unknown, text: string): string {
  return messageOf(error).replace(/ in JSON at position (\d+).*/s, (_, offset) => {
    const lines = text.slice(0, Number(offset)).split(/\r\n?|\n/)
    return ` at line ${lines.length}, column ${(lines.at(-1) as string).length + 1}`
  })
}

/**
 * Reads an argument that is JSON, `@FILE`, or `@-` for standard input. With `orText`, an argument that is plainly
 * not meant as JSON is taken as a string.
 */
export async function readJsonArgument(argument: string, name: string, { orText = false } = {}): Promise<unknown> {
  const file = argument.startsWith('@') ? argument.slice(1) : undefined
  const text = file === undefined ? argument : await readText(file, MAX_FILE_BYTES)
  try {
    return JSON.parse(text)
  } catch (error) {
    const looksLikeText = file === undefined && !/^\s*["[{]/.test(text)
    if (looksLikeText && orText) return text
    const remedy =
      file === undefined && (looksLikeText || orText) ? ` A string needs its own quotes: '"like this"'.` : ''
    const what = file === undefined ? name : `${name} ${argument}`
    throw new InputError('INVALID_JSON', `${what} is not valid JSON: ${whereAndWhy(error, text)}.${remedy}`)
  }
}
