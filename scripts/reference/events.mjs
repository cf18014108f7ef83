// The journal's events in docs/reference/client.md, from the type `RunEvent` and its comments.
import { generate, read, report, table } from './pages.mjs'

const members = read('packages/supervisor/src/types/run-event.ts')
  .split(/^ {2}(?=\/\*\*)/m)
  .slice(1)

function rowOf(member) {
  const [, meaning, declaration] = member.match(/^\/\*\* (.*?) \*\/(.*)/s)
  const [type, ...uncommented] = declaration.match(/(?<=type: ')[\w-]+/g)
  for (const each of uncommented) report(`The event "${each}" has no doc comment.`)
  const fields = declaration
    .replace(/: \{.*?\}/g, ':')
    .match(/\w+\??(?=:)/g)
    .slice(1)
    .map((field) => `\`${field}\``)
  const inherited = declaration.match(/(?<=& )\w+/g)?.map((name) => `and those of \`${name}\``) ?? []
  return [`\`${type}\``, meaning, [...fields, ...inherited].join(', ')]
}

generate('docs/reference/client.md', 'events', table(['`type`', 'What happened', 'Fields'], members.map(rowOf)))
