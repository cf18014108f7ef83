// A gate is judged by its exit status alone, and the shell gives that of the last thing which it ran.
import { parse, type Statement } from 'unbash'
import { inlineScriptOf, wordsOf } from './commands.js'

type Part = Statement['command']

/** Their status is not what a gate is about. The empty name is that of an assignment. */
const NOT_CHECKS = new Set([
  ...['', ':', '.', 'source', 'set', 'export', 'unset', 'cd', 'trap', 'true', 'echo', 'printf', 'cat', 'sleep'],
  ...['mkdir', 'rm', 'cp', 'touch', 'seq', 'head', 'tail', 'sort', 'yes'],
])
const ALWAYS_PASS = ['true', ':', 'echo', 'printf']

const programOf = (part: Part | undefined) => (part?.type === 'Command' ? wordsOf(part).program : undefined)
const isCheck = (part: Part) => part.type !== 'Function' && !NOT_CHECKS.has(programOf(part) ?? 'compound')

function hiddenInPart(part: Part, script: string): string | undefined {
  if (part.type === 'AndOr') {
    const last = part.commands.at(-1)
    const passes = ALWAYS_PASS.includes(programOf(last) ?? '') || /^exit 0$/.test(script.slice(last?.pos, last?.end))
    if (part.operators.at(-1) === '||' && passes) return 'cannot fail, since what follows its "||" always passes'
    return part.commands.map((each) => hiddenInPart(each, script)).find(Boolean)
  }
  if (part.type === 'Pipeline' && part.commands.slice(0, -1).some(isCheck) && !script.includes('pipefail')) {
    return `has a pipe, which hides the failure of every command but the last. Leave it out, or use bash -o pipefail -c '…'`
  }
  if (part.type === 'Subshell' || part.type === 'BraceGroup') return hiddenInList(part.body.commands, script)
  const inner = part.type === 'Command' ? inlineScriptOf(wordsOf(part)) : undefined
  // The options of the inner shell are among the words of the outer script.
  return inner && hiddenInList(parse(inner).commands, `${inner}\n${script}`)
}

function hiddenInList(statements: readonly Statement[], script: string): string | undefined {
  if (statements.at(-1)?.background) return 'ends with "&", so it passes without waiting for that command'
  const waitedFor = statements.filter(({ background }) => !background).map(({ command }) => command)
  const checksItself = /\b(set|sh|bash)\s+(-\w+\s+)*-[a-z]*e|errexit|\$\?/.test(script)
  const isUnchecked = (part: Part) => isCheck(part) && !/\bexit\b/.test(script.slice(part.pos, part.end))
  if (!checksItself && waitedFor.slice(0, -1).some(isUnchecked)) {
    return 'has several commands, and only a failure of the last one is noticed. Join them with "&&", or make each a gate'
  }
  return waitedFor.map((part) => hiddenInPart(part, script)).find(Boolean)
}

/** Says how a command of this gate could fail while the gate passes, if one could. */
export function hiddenFailureIn(gate: string): string | undefined {
  return /[\n;|&]/.test(gate) ? hiddenInList(parse(gate).commands, gate) : undefined
}
