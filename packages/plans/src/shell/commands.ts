import { type Command, parse } from 'unbash'

/** One call of a program in a shell script. */
export interface ShellCommand {
  program: string
  args: string[]
}

/** Where unbash keeps the parts of a node that can hold commands. */
const CHILDREN = [
  'commands',
  'command',
  'body',
  'clause',
  'then',
  'elif',
  'else',
  'items',
  'prefix',
  'args',
  'value',
  'parts',
  'script',
]
/** These run the first of their arguments that is not an option, a variable or a number. */
const WRAPPERS = ['env', 'exec', 'time', 'timeout', 'nice', 'nohup', 'xargs']

export const isShell = (program: string) => /(^|\/)(ba|da|z)?sh$/.test(program)

function* callsIn(node: unknown): Generator<Command> {
  if (Array.isArray(node)) for (const each of node) yield* callsIn(each)
  else if (typeof node === 'object' && node !== null) {
    if (Reflect.get(node, 'type') === 'Command') yield node as Command
    for (const key of CHILDREN) yield* callsIn(Reflect.get(node, key))
  }
}

/** The script that `sh -c` is given, if this is such a call. */
export function inlineScriptOf({ program, args }: ShellCommand): string | undefined {
  const flag = isShell(program) ? args.findIndex((arg) => /^-[a-z]*c$/.test(arg)) : -1
  return flag < 0 ? undefined : args[flag + 1]
}

export function wordsOf({ name, args }: Command): ShellCommand {
  return { program: name?.value ?? '', args: args.map((arg) => (arg.type === 'Word' ? arg.value : arg.text)) }
}

function* withInner(command: ShellCommand): Generator<ShellCommand> {
  const { program, args } = command
  if (program) yield command
  const script = inlineScriptOf(command)
  if (script) yield* commandsIn(script)
  const inner = WRAPPERS.includes(program) ? args.findIndex((arg) => !/^[-\d]|=/.test(arg)) : -1
  if (inner >= 0) yield* withInner({ program: args[inner] as string, args: args.slice(inner + 1) })
}

/** Every call in a script, as far as can be told without running it. Variables are left as they are written. */
export function commandsIn(script: string): ShellCommand[] {
  return [...callsIn(parse(script))].flatMap((call) => [...withInner(wordsOf(call))])
}
