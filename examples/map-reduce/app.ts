// Finds the commonest words in a folder's Markdown files: a branch for each file, folded into one tally.
//   coppice run examples/map-reduce/app.ts --task '{"folder":"docs"}'
import { readdir, readFile } from 'node:fs/promises'
import { join } from 'node:path'
import { channels, defineApp, defineExecutor, defineGraph, type StateOf } from 'coppice'

type Tally = [word: string, count: number][]

function addUp(tallies: Tally): Tally {
  const sums = new Map<string, number>()
  for (const [word, count] of tallies) sums.set(word, (sums.get(word) ?? 0) + count)
  return [...sums]
}

const state = {
  folder: channels.lastValue<string>(),
  files: channels.ephemeral<string[]>(),
  words: channels.delta(),
  tally: channels.aggregate((all: Tally, more: Tally) => addUp([...all, ...more])),
  commonest: channels.lastValue<Tally>(),
}
type State = StateOf<typeof state>

const list = defineExecutor({
  name: 'list',
  async execute({ folder = '.' }: State) {
    const names = await readdir(folder, { recursive: true })
    return { files: names.filter((name) => name.endsWith('.md')).map((name) => join(folder, name)) }
  },
})

const count = defineExecutor({
  name: 'count',
  async execute(file: string) {
    const words = (await readFile(file, 'utf8')).toLowerCase().match(/\p{L}+/gu) ?? []
    return { words: words.length, tally: addUp(words.map((word) => [word, 1])) }
  },
})

const rank = defineExecutor({
  name: 'rank',
  execute: ({ tally = [] }: State) => ({ commonest: tally.toSorted(([, a], [, b]) => b - a).slice(0, 5) }),
})

const wordCount = defineGraph({
  name: 'word-count',
  channels: state,
  nodes: { list, count, rank },
  edges: [
    { from: 'START', to: 'list' },
    // `rank` waits for the branches of `count`, and still runs if there are none.
    {
      from: 'list',
      to: ['count', 'rank'],
      route: ({ files = [] }) => ['rank', ...files.map((input) => ({ node: 'count', input }))],
    },
    { from: 'count', to: 'rank' },
  ],
})

export default defineApp({ root: wordCount })
