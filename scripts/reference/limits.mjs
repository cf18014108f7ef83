// Generates docs/reference/limits.md from the lists in limits/, and checks that those leave nothing out.
import { consoleAndCommand } from './limits/command.mjs'
import { checkHelp } from './limits/help.mjs'
import { internal } from './limits/internal.mjs'
import { models } from './limits/models.mjs'
import { plans } from './limits/plans.mjs'
import { runs, workers } from './limits/runs.mjs'
import { sandboxes } from './limits/sandboxes.mjs'
import { channels, services } from './limits/services.mjs'
import { listed, pathOf } from './limits/values.mjs'
import { generate, report, sources, table } from './pages.mjs'

const areas = { runs, workers, models, services, channels, sandboxes, plans, console: consoleAndCommand }

function tablesOf({ defaults, limits }) {
  const asText = (rows) => rows.map((row) => row.map(String))
  return [
    table(['Setting', 'Default', 'What it means'], asText(defaults)),
    table(['Limit', 'Value', 'What happens past it'], asText(limits)),
  ].join('\n\n')
}

/** As `PATH NAME`. Lua can declare several in one statement. */
function constantsOf({ path, text }) {
  return [...text.matchAll(/\b(?:const|let|local|readonly) (\w+(?:, \w+)*)/g)]
    .flatMap(([, names]) => names.split(', '))
    .filter((name) => /^(MAX|MIN|DEFAULTS?)(_[A-Z\d_]+)?$/.test(name))
    .map((name) => `${path} ${name}`)
}

function checkConstants() {
  const declared = sources.flatMap(constantsOf)
  const hidden = Object.entries(internal).flatMap(([file, names]) => names.map((name) => `${pathOf(file)} ${name}`))
  for (const constant of declared) {
    if (!listed.has(constant) && !hidden.includes(constant))
      report(`${constant} is not in scripts/reference/limits/. List it, in internal.mjs if no user can meet it.`)
  }
  for (const constant of hidden) {
    if (!declared.includes(constant) || listed.has(constant))
      report(`${constant} is gone, or is on the page. Remove it from scripts/reference/limits/internal.mjs.`)
  }
}

/** A number that zod fills in is the default of an option. Zero means "none" or "from the start". */
function checkSchemaDefaults() {
  for (const { path, text } of sources) {
    for (const { 0: value, index } of text.matchAll(/(?<=\.default\()(?!0\))\d[^)]*/g))
      if (!listed.has(`${path} ${index}`))
        report(`${path} has .default(${value}). List it in scripts/reference/limits/.`)
  }
}

checkConstants()
checkSchemaDefaults()
checkHelp()
const parts = Object.entries(areas).map(([name, area]) => ({ name, text: tablesOf(area) }))
// A value that could not be read must not be written to the page.
if (!parts.some(({ text }) => text.includes('NaN')))
  for (const { name, text } of parts) generate('docs/reference/limits.md', name, text)
