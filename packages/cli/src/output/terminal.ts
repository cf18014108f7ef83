import { withCommas } from '@coppice/actor-core'
import picocolors from 'picocolors'

export type Colors = ReturnType<typeof picocolors.createColors>

export function colorsFor(stream: NodeJS.WriteStream): Colors {
  return picocolors.createColors(stream.isTTY === true && !process.env.NO_COLOR && process.env.TERM !== 'dumb')
}

const spell = (char: string) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`

/** Users' text, made safe for a terminal: control and direction characters are spelled out, bar newlines and tabs. */
export function escapeForTerminal(text: string): string {
  return text.replace(/(?![\n\t])[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu, spell)
}

/** The same, on one line of at most `max` characters. */
export function oneLine(text: string, max = 200): string {
  const line = escapeForTerminal(text.slice(0, max + 1).replace(/\s+/g, ' '))
  return text.length > max ? `${line.slice(0, max - 1).toWellFormed()}…` : line
}

/** A word as a shell would need it typed. */
export function shellWord(word: string): string {
  return /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`
}

export function count(amount: number, noun = ''): string {
  return `${withCommas(amount)}${noun && ` ${noun}${amount === 1 ? '' : 's'}`}`
}

export function duration(ms: number): string {
  if (ms < 1_000) return `${Math.max(0, Math.round(ms))} ms`
  if (ms < 120_000) return `${(ms / 1_000).toFixed(1)} s`
  return ms < 7_200_000 ? `${Math.round(ms / 60_000)} min` : `${(ms / 3_600_000).toFixed(1)} h`
}

/** Left-aligned columns. */
export function table(rows: string[][]): string {
  const width = (column: number) => rows.reduce((widest, row) => Math.max(widest, row[column]?.length ?? 0), 0)
  const widths = (rows[0] ?? []).map((_, column) => width(column))
  return rows
    .map((row) =>
      row
        .map((cell, column) => cell.padEnd(widths[column] ?? 0))
        .join('  ')
        .trimEnd(),
    )
    .join('\n')
}
