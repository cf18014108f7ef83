// The journal's events in docs/reference/client.md, from the type `RunEvent` and its comments.
import { compare, generate, read, table } from './pages.mjs'

const PAGE = 'docs/reference/client.md'

const source = read('packages/supervisor/src/types/run-event.ts')
const members = source.split(/^ +(?=\/\*\*)/m).slice(1)

const typesIn = (text) => text.match(/(?<=type: ')[\w-]+/g)

function rowOf(member) {
  const [, meaning, declaration] = member.match(/^\/\*\* (.*?) \*\/(.*)/s)
  const [type] = typesIn(declaration)
  const fields = declaration
    .replace(/: \{.*?\}/g, ':')
    .match(/\w+\??(?=:)/g)
    .slice(1)
    .map((field) => `\`${field}\``)
  const inherited = declaration.match(/(?<=& )\w+/g)?.map((name) => `and those of \`${name}\``) ?? []
  return [`\`${type}\``, meaning, [...fields, ...inherited].join(', ')]
}

generate(PAGE, 'events', table(['`type`', 'What happened', 'Fields'], members.map(rowOf)))
// An event that has no comment gets no row.
compare(PAGE, { inCode: typesIn(source), inPage: members.map((member) => typesIn(member)[0]) })
