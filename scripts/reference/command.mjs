// The command, as built: its flags in api/ and in docs/reference/command.md, and every use of it in the docs.
import { createProgram } from '../../build/cli/program.js'
import { generate, keepEqual, pages, read, report, table } from './pages.mjs'

const program = createProgram(() => {})
const optionsOf = (command) => command.options.filter(({ hidden }) => !hidden)
const usageOf = (command) => `coppice ${command.name()} ${command.usage()}`
const sentence = (text) => `${text[0].toUpperCase()}${text.slice(1)}.`

function signatureOf(command) {
  const flags = optionsOf(command).map(({ flags, argChoices = [] }) => `  ${flags} ${argChoices.join('|')}`.trimEnd())
  return `${[usageOf(command), ...flags].join('\n')}\n`
}

function rowOf({ flags, description, argChoices, defaultValue }) {
  const notes = [
    argChoices && `One of ${argChoices.map((choice) => `\`${choice}\``).join(', ')}.`,
    defaultValue !== undefined && `The default is ${defaultValue}.`,
  ]
  return [`\`${flags}\``, [sentence(description), ...notes].filter(Boolean).join(' ')]
}

/** A table for each group of flags, as in `--help`. */
function flagTablesOf(command) {
  const groupOf = ({ helpGroupHeading = 'Flag' }) => helpGroupHeading.replace(/:$/, '')
  const inGroup = (group) => optionsOf(command).filter((option) => groupOf(option) === group)
  return [...new Set(optionsOf(command).map(groupOf))].map((group) =>
    table([group, 'Meaning'], inGroup(group).map(rowOf)),
  )
}

const sectionOf = (command) =>
  [
    `### coppice ${command.name()}`,
    `\`${usageOf(command).replace(' [options]', '')}\`: ${command.description()}.`,
    ...flagTablesOf(command),
  ].join('\n\n')

keepEqual('api/command.txt', program.commands.map(signatureOf).join(''))
generate(
  'docs/reference/command.md',
  'commands',
  [...flagTablesOf(program), ...program.commands.map(sectionOf)].join('\n\n'),
)

for (const page of pages) {
  for (const [use, name, rest] of read(page).matchAll(/(?:^|`|npx )coppice ([a-z]+)([^`|\n]*)/gm)) {
    const command = program.commands.find((each) => each.name() === name)
    const known = ['--help', ...[program, command ?? program].flatMap(optionsOf).map(({ long }) => long)]
    const flags = rest.replace(/'.*?'|".*?"/g, '').match(/--[a-z-]+/g) ?? []
    if (!command || flags.some((flag) => !known.includes(flag))) report(`${page}: the command would refuse "${use}".`)
  }
}
