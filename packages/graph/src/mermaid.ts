import { END, type GraphStructure, START, structureOf } from './definition.js'

/** Mermaid reads `#35;` as a character, so a name can hold nothing that it would act on. */
const escapeLabel = (text: string) => text.replace(/[^\p{L}\p{N} _.-]/gu, (char) => `#${char.codePointAt(0)};`)

/** A flowchart. Routes are dotted, joins meet in a circle, and subgraphs have double sides. */
export function toMermaid({ nodes, edges }: GraphStructure): string {
  const ids = new Map([
    [START, START],
    [END, END],
    ...[...nodes.keys()].map((name, index) => [name, `n${index}`] as const),
  ])
  const lines = [`${START}([${START}])`]
  for (const [name, { run, waitFor }] of nodes) {
    const label = `"${escapeLabel(name)}${waitFor === undefined ? '' : `<br>waits for ${escapeLabel(waitFor)}`}"`
    lines.push(ids.get(name) + (structureOf(run) ? `[[${label}]]` : `[${label}]`))
  }
  if (edges.some(({ to }) => to.includes(END))) lines.push(`${END}([${END}])`)

  for (const [index, { from, to, route }] of edges.entries()) {
    const source = from.length > 1 ? `j${index}` : ids.get(from[0] as string)
    if (from.length > 1) lines.push(`${from.map((name) => ids.get(name)).join(' & ')} --- ${source}((join))`)
    for (const name of to) lines.push(`${source} ${route ? '-.->' : '-->'} ${ids.get(name)}`)
  }
  return ['flowchart TD', ...lines].join('\n  ')
}
