import { messageOf } from '@coppice/actor-core'
import { type CheckedPlan, type PlanNode, roundsOf } from '@coppice/plans'
import { print, printJson } from '../output/stdout.js'
import { count } from '../output/terminal.js'
import { formatProblem, readPlan, refusalOf } from '../plans/file.js'

const ROUNDS_SHOWN = 30

function firstRounds(nodes: PlanNode[], maxParallel: number): string[][] {
  const rounds: string[][] = []
  for (const round of roundsOf(nodes, maxParallel)) if (rounds.push(round) === ROUNDS_SHOWN) break
  return rounds
}

export async function check(
  path: string,
  { maxParallel = 64, json }: { maxParallel?: number; json?: boolean },
): Promise<number> {
  const { nodes, problems } = await readPlan(path).catch((error): CheckedPlan => {
    if (!json) throw error
    return { problems: [{ severity: 'error', line: 1, column: 1, path: '', message: messageOf(error) }] }
  })
  const rounds = nodes ? firstRounds(nodes, maxParallel) : []
  if (json) await printJson({ ok: nodes !== undefined, problems, nodes: nodes?.length, rounds })
  else {
    if (problems.length > 0) console.error(problems.map((problem) => formatProblem(path, problem)).join('\n'))
    if (nodes) {
      const left = nodes.length - rounds.flat().length
      const lines = rounds.map((round, index) => `${String(index + 1).padStart(3)}. ${round.join(', ')}`)
      const heading = `${path} is a valid plan of ${count(nodes.length, 'node')}. These can run side by side:`
      await print([heading, ...lines, ...(left > 0 ? [`     and ${count(left, 'more node')}`] : [])].join('\n'))
    } else console.error(refusalOf(path, problems))
  }
  return nodes ? 0 : 2
}
