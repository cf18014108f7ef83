// Reads a limit or a default from the source. A place is a file and what to find in it, with a space between them:
//
//   'plans/globs.ts MAX_GLOB_CHARS'              a constant in packages/plans/src/globs.ts
//   'graph/definition.ts maxSteps = #'           code as it is written, with # for the value
//   'plans/records.ts DEFAULT_LIMITS … bestOf: #'   … skips to the next match
//
// A value that the code has in several places is given all of them, and they must agree.
import { read, report } from '../pages.mjs'

const NUMBER = String.raw`\d[\d_]*(?:\.\d+)?(?:e\d+)?`
const STRING = String.raw`'[^'\\\n]*'`
const VALUE = String.raw`(${NUMBER}(?: (?:\*\*|[*^-]) ${NUMBER})*(?![\w.]| [-+*/^] )|${STRING}|\[${STRING}(?:, ${STRING})*\])`

/** What has been read: the name of each constant, and the offset of each value, as `PATH NAME` and `PATH OFFSET`. */
export const listed = new Set()

export const pathOf = (file) => `packages/${file.startsWith('console/web/') ? file : file.replace('/', '/src/')}`

function patternOf(code) {
  const source = (/^[A-Z_]+$/.test(code) ? `${code} = #` : code)
    .replace(/[.*+?^${}()|[\]\\]/g, '\\$&')
    .replace(/^\w/, '\\b$&')
    .replaceAll(' … ', '[^]*?')
    .replaceAll(' ', '\\s*')
    .replace('#', () => VALUE)
  return new RegExp(source, 'dg')
}

function valueAt(place) {
  const [file, code] = place.split(/ (.*)/)
  const path = pathOf(file)
  const matches = [...read(path).matchAll(patternOf(code))]
  for (const name of code.match(/\b[A-Z][A-Z_]+\b/g) ?? []) listed.add(`${path} ${name}`)
  if (matches.length !== 1) {
    report(`${path} has "${code}" ${matches.length} times, and not once. Fix its entry in scripts/reference/limits/.`)
    return Number.NaN
  }
  const [{ 1: text, indices }] = matches
  listed.add(`${path} ${indices[1][0]}`)
  // VALUE lets through only strings, or arithmetic on numbers. Lua writes a power as ^.
  return new Function(`return ${text.replaceAll(' ^ ', ' ** ')}`)()
}

/** Makes a reader for one unit. What it returns prints as the page shows it, and has the code's own value as `raw`. */
const unit =
  (show) =>
  (...places) => {
    const values = places.map(valueAt)
    if (new Set(values).size > 1)
      report(`These must be equal: ${places.map((place, index) => `${place} (${values[index]})`).join('; ')}.`)
    return { raw: values[0], toString: () => show(values[0]) }
  }

const grouped = (number) => number.toLocaleString('en-US')

/** Uses the largest unit that gives a whole number. */
const scaled = (units) => (number) => {
  const [name, size] = Object.entries(units).findLast(([, each]) => number >= each && number % each === 0) ?? []
  const amount = number / (size ?? 1)
  const word = name ?? Object.keys(units)[0]
  return `${grouped(amount)} ${amount === 1 ? word.replace(/(?<=\w{3})s$/, '') : word}`
}

export const count = unit(grouped)
export const characters = unit((number) => `${grouped(number)} characters`)
/** For a pattern like `[a-z][a-z-]{0,63}`, whose count leaves out the first character. */
export const charactersAfterFirst = unit((number) => `${grouped(number + 1)} characters`)
export const tokens = unit((number) => `${grouped(number)} tokens`)
export const dollars = unit((number) => `$${grouped(number)}`)
export const bytes = unit(scaled({ bytes: 1, KiB: 2 ** 10, MiB: 2 ** 20, GiB: 2 ** 30 }))
export const time = unit(scaled({ ms: 1, seconds: 1_000, minutes: 60_000, hours: 3_600_000, days: 86_400_000 }))
export const roughDays = unit((ms) => `about ${grouped(Math.floor(ms / 86_400_000))} days`)
export const roughYears = unit((ms) => `about ${grouped(Math.floor(ms / (365.25 * 86_400_000)))} years`)
export const literal = unit((value) => `\`${value}\``)
export const list = unit((values) =>
  [values]
    .flat()
    .map((value) => `\`${value}\``)
    .join(', '),
)
