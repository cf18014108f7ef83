// Which programs a plan will run, as far as its commands and the scripts that they call can tell.
import { normalize } from 'node:path'
import type { PlanNode } from '../format/schema.js'
import type { ToolCheck } from '../records.js'
import { commandsIn, inlineScriptOf, isShell, type ShellCommand } from '../shell/commands.js'
import { programsImpliedBy } from './package-managers.js'

const MAX_SCRIPT_DEPTH = 3
const MAX_PROGRAMS = 200
/** Paths that a package manager makes, and an agent's commit does not. */
const INSTALLED_PATH = /(^|\/)(\.?venv|\.?env|node_modules)\//
/** A gate that has one of these may bring a command into being before it calls it. */
const MAKES_COMMANDS = /(^|[\s;&|({])(\.|source|eval|install|i|link|enable)\s|PATH=|\(\)/

export const MAKEFILES = ['GNUmakefile', 'makefile', 'Makefile']
export const runsPackageScripts = (program: string) => ['npm', 'pnpm', 'yarn', 'bun'].includes(program)

/** The commit that a plan starts from. */
export interface SourceFiles {
  paths: ReadonlySet<string>
  read(path: string): Promise<string>
}

interface Use {
  program: string
  /** Where it is written: in the command itself, in a script of package.json, or in some other script. */
  place: 'command' | 'package' | 'script'
}

/** The "scripts" of a package.json. */
export function packageScriptsIn(text: string): Record<string, unknown> {
  try {
    return Object(JSON.parse(text.replace(/^\ufeff/, '')).scripts)
  } catch {
    return {}
  }
}

/** The shell text that a call leads to. */
async function scriptsBehind(call: ShellCommand, files: SourceFiles): Promise<[string, Use['place']][]> {
  const { program, args } = call
  const read = (path = '') => (files.paths.has(normalize(path)) ? files.read(normalize(path)) : '')
  if (runsPackageScripts(program)) {
    const scripts = Object.entries(packageScriptsIn(await read('package.json')))
    return scripts.filter(([name]) => args.includes(name)).map(([, text]) => [String(text), 'package'])
  }
  if (program === 'make') {
    const recipes = (await read(MAKEFILES.find((name) => files.paths.has(name)))).match(/(?<=^\t[@+-]*)[^@+-].*/gm)
    return (recipes ?? []).map((line) => [line.replace(/\$\(\w+\)/g, '$$VARIABLE'), 'script'])
  }
  if ((isShell(program) && !inlineScriptOf(call)) || program === '.' || program === 'source')
    return [[await read(args.find((arg) => !arg.startsWith('-'))), 'script']]
  const text = program.includes('/') ? await read(program) : ''
  const [, interpreter = ''] = text.match(/^#!\s*(?:\S*\/env\s+(?:-S\s+)?)?(\S+)/) ?? []
  return [[isShell(interpreter) ? text : interpreter, 'script']]
}

async function usesIn(script: string, files: SourceFiles, place: Use['place'] = 'command', seen: string[] = []) {
  const uses: Use[] = []
  for (const call of commandsIn(script)) {
    const program = call.program === '.' ? (call.args[0] ?? '') : call.program
    const isNamed = program.includes('/') ? INSTALLED_PATH.test(program) : call.program !== '.'
    if (isNamed && /^[\w.][\w.+/-]{0,100}$/.test(program)) uses.push({ program, place })
    if (seen.length === MAX_SCRIPT_DEPTH) continue
    for (const [inner, innerPlace] of await scriptsBehind(call, files)) {
      if (!inner || seen.includes(inner)) continue
      uses.push(...(await usesIn(inner, files, place === 'script' ? place : innerPlace, [...seen, inner])))
    }
  }
  return uses
}

/** Whether the gate could never pass in a box that lacks this program now. */
function isEssential({ program, place }: Use, gates: string[], hasSetup: boolean): boolean {
  // It is bash's, and gates run in sh.
  if (program === 'source') return place === 'command'
  // With a set-up, a node can add the package that has it.
  if (program.includes('/')) return !hasSetup && place !== 'script'
  if (gates.some((gate) => MAKES_COMMANDS.test(gate))) return false
  return place !== 'script'
}

/** `others` are the commands that run beside the gates: the set-up, and the agent if it is a command. */
export async function surveyPrograms(
  nodes: readonly PlanNode[],
  others: { setup?: string; agent?: string },
  files: SourceFiles,
): Promise<{ programs: string[]; checks: ToolCheck[] }> {
  const checks = new Map<string, ToolCheck>()
  const packaged = new Set<string>()
  const surveyed = new Set<string>()
  for (const { done_when } of nodes) {
    for (const [index, gate] of done_when.entries()) {
      if (surveyed.has(gate) || checks.size >= MAX_PROGRAMS) continue
      surveyed.add(gate)
      const gates = done_when.slice(0, index + 1)
      for (const use of await usesIn(gate, files)) {
        // With a set-up, a node may be about to add the package that has it.
        if (use.place === 'package' && others.setup !== undefined) {
          packaged.add(use.program)
          continue
        }
        const check = { program: use.program, gates, isEssential: isEssential(use, gates, others.setup !== undefined) }
        const known = checks.get(use.program)
        if (!known || (check.isEssential && !known.isEssential)) checks.set(use.program, check)
      }
    }
  }
  const beside = await Promise.all([others.setup, others.agent].map((command) => usesIn(command ?? '', files)))
  const implied = programsImpliedBy([...files.paths].filter((path) => !path.includes('/')))
  const programs = new Set([...implied, ...beside.flat().map(({ program }) => program), ...checks.keys(), ...packaged])
  return {
    programs: [...programs].filter((program) => !program.includes('/')).slice(0, MAX_PROGRAMS),
    checks: [...checks.values()].slice(0, MAX_PROGRAMS),
  }
}
