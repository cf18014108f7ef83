// How the reference is kept true: a part of a page is generated from the code, or is compared with it.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'

export const root = fileURLToPath(new URL('../..', import.meta.url))

export const read = (path) => readFileSync(join(root, path), 'utf8')

/** Every source file of the packages, as `{ path, text }`. */
export const sources = readdirSync(join(root, 'packages')).flatMap((name) =>
  readdirSync(join(root, 'packages', name, 'src'), { recursive: true })
    .filter((file) => /\.(ts|lua)$/.test(file))
    .sort()
    .map((file) => `packages/${name}/src/${file}`)
    .map((path) => ({ path, text: read(path) })),
)

/** The README, and every page under docs/. */
export const pages = [
  'README.md',
  ...readdirSync(join(root, 'docs'), { recursive: true }).map((file) => `docs/${file}`),
].filter((path) => path.endsWith('.md'))

export function report(problem) {
  console.error(problem)
  process.exitCode = 1
}

/** With --write, gives the file this text. Otherwise, reports it if it has another. */
export function keepEqual(path, text) {
  if (process.argv.includes('--write')) writeFileSync(join(root, path), text)
  else if (read(path) !== text) report(`${path} is out of date. Run "npm run api", and read what it changes.`)
}

/** Keeps `text` between the lines `<!-- generated: NAME -->` and `<!-- end -->` of a page. */
export function generate(page, name, text) {
  const part = new RegExp(`(?<=^<!-- generated: ${name} -->\\n).*?(?=^<!-- end -->$)`, 'ms')
  if (!part.test(read(page))) return report(`${page} has no part that is marked "generated: ${name}".`)
  keepEqual(
    page,
    read(page).replace(part, () => `\n${text}\n\n`),
  )
}

/** Reports each name that only the code has, and each that only the page has. */
export function compare(page, { inCode, inPage }) {
  for (const name of new Set(inCode)) if (!inPage.includes(name)) report(`${page} does not list ${name}.`)
  for (const name of new Set(inPage)) if (!inCode.includes(name)) report(`${page} lists ${name}, which the code lacks.`)
}

export function table(headings, rows) {
  const line = (cells) => `| ${cells.map((cell) => cell.replaceAll('|', '\\|')).join(' | ')} |`
  return [headings, headings.map(() => '---'), ...rows].map(line).join('\n')
}
