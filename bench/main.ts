// Prints the figures in docs/production/performance.md, each beside its target.
// Name benchmarks to run only those: npm run bench -- fan-out
import { availableParallelism, cpus } from 'node:os'
import { appendToLongList } from './channels.js'
import { showLargeRun } from './console.js'
import { fanOutBeside, fanOutBesideBullmq, graphBesideLangGraph } from './fan-out.js'
import { forkBoxes } from './forks.js'
import { oneAtATime, startCold } from './latency.js'
import { throughGateway, toolLoopBesideDbos } from './models.js'
import { runPlans } from './plans.js'
import { addWorkers, growTenfold, resumeScope, waitInBulk } from './scale.js'
import { growHistories, listAmongMany } from './service.js'
import { onStage } from './stage.js'
import { streamBesideNats } from './streams.js'
import { cancelTree, takeOver } from './supervision.js'

const BENCHMARKS = {
  'fan-out': fanOutBesideBullmq,
  graph: graphBesideLangGraph,
  dbos: fanOutBeside('DBOS', 'dbos.mjs'),
  restate: fanOutBeside('Restate', 'restate.mjs'),
  latency: oneAtATime,
  stream: streamBesideNats,
  huge: growTenfold,
  resume: resumeScope,
  waiting: waitInBulk,
  workers: addWorkers,
  cold: startCold,
  gateway: throughGateway,
  'tool-loop': toolLoopBesideDbos,
  append: appendToLongList,
  histories: growHistories,
  list: listAmongMany,
  cancel: cancelTree,
  takeover: takeOver,
  fork: forkBoxes,
  plan: runPlans,
  console: showLargeRun,
}

const chosen = process.argv.slice(2)
const unknown = chosen.find((name) => !Object.hasOwn(BENCHMARKS, name))
if (unknown) {
  console.error(`There is no benchmark "${unknown}". There are: ${Object.keys(BENCHMARKS).join(', ')}.`)
  process.exit(2)
}

console.log(`${availableParallelism()} cores (${cpus()[0]?.model}), Node ${process.versions.node}\n`)
console.log('| Work | Median (range) | Target |\n|---|---|---|')
for (const [name, benchmark] of Object.entries(BENCHMARKS)) {
  if (chosen.length > 0 && !chosen.includes(name)) continue
  for (const { work, result, target, met } of await onStage(benchmark)) {
    console.log(`| ${work} | ${result} | ${target}${met ? '' : ': **missed**'} |`)
  }
}
