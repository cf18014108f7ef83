// The defaults in `coppice --help` are written by hand, so that it need not load each command's code.
import { createProgram } from '../../../build/cli/program.js'
import { report } from '../pages.mjs'

const expected = new Map()

/**
 * Notes that `--help` states this value as the default of `name`, and returns the value. A name is a variable, a flag,
 * or a command and its flag. `text` is what the help says, if that is more than the value.
 */
export function inHelp(name, value, text = `${value.raw}`) {
  expected.set(name, text)
  return value
}

/** Each default that the help states, as `{ names, text }`. */
function statedDefaults() {
  const program = createProgram(() => {})
  let help = ''
  program.configureOutput({ writeOut: (text) => (help += text) }).outputHelp()
  const variables = [...help.matchAll(/^ +(COPPICE_\w+) +(.*)/gm)].map(([, name, words]) => [[name], words])
  const flags = program.commands.flatMap((command) =>
    command.options.map(({ long, description }) => [[`${command.name()} ${long}`, long], description]),
  )
  return [...variables, ...flags]
    .map(([names, words]) => ({
      names,
      text: words.match(/\(default: (.*)\)/)?.[1] ?? words.match(/(\w+) \(default\)/)?.[1],
    }))
    .filter(({ text }) => text)
}

/** A default with no digit in it, such as "here", may be a description. So it is checked only if it is listed. */
export function checkHelp() {
  const unused = new Set(expected.keys())
  for (const { names, text } of statedDefaults()) {
    const name = names.find((each) => expected.has(each))
    unused.delete(name)
    if (name && expected.get(name) !== text)
      report(`--help gives "${text}" as the default of ${names[0]}, but the code has "${expected.get(name)}".`)
    if (!name && /\d/.test(text))
      report(`--help gives "${text}" as the default of ${names[0]}. List it with inHelp in scripts/reference/limits/.`)
  }
  for (const name of unused) report(`--help gives no default for ${name}, but scripts/reference/limits/ expects one.`)
}
