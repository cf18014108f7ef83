// Counts the files, lines and bytes under a folder: an agent for each folder, and a metered leaf for each file.
// Links are not followed, so the totals are those of `find FOLDER -type f` and `wc`.
import { createReadStream } from 'node:fs'
import { readdir } from 'node:fs/promises'
import { basename, join } from 'node:path'
import { type Actor, defineAgent, defineApp, defineExecutor } from 'coppice'
import { z } from 'zod'

interface Totals {
  files: number
  lines: number
  bytes: number
}

const NEWLINE = 0x0a

const countFile = defineExecutor({
  name: 'count-file',
  async execute(path: string, ctx): Promise<Totals> {
    // A file costs one iteration, paid for before it is opened: --budget iterations=N reads N files at most.
    const hold = await ctx.hold({ iterations: 1 })
    const totals = { files: 1, lines: 0, bytes: 0 }
    for await (const chunk of createReadStream(path, { signal: ctx.signal }) as AsyncIterable<Buffer>) {
      for (let at = chunk.indexOf(NEWLINE); at >= 0; at = chunk.indexOf(NEWLINE, at + 1)) totals.lines++
      totals.bytes += chunk.length
    }
    // Tokens are known only afterwards: about what a model would be charged to read the file.
    await hold.settle({ iterations: 1, tokens: Math.ceil(totals.bytes / 4) })
    return totals
  },
})

// An agent that spawns itself needs its type written out.
const countFolder: Actor<string, Totals> = defineAgent({
  name: 'count-folder',
  input: z.string(),
  async act(folder, scope) {
    // The disk can change, so the listing is a step: a replay sees what the first run saw.
    const entries = await scope.step('list', async () => {
      const found = await readdir(folder, { withFileTypes: true })
      return found
        .filter((entry) => entry.isFile() || entry.isDirectory())
        .map((entry) => ({ path: join(folder, entry.name), isFile: entry.isFile() }))
    })
    const parts = await Promise.all(
      entries.map(({ path, isFile }) => scope.call(isFile ? countFile : countFolder, path, { label: basename(path) })),
    )
    return parts.reduce(
      (sum, part) => ({ files: sum.files + part.files, lines: sum.lines + part.lines, bytes: sum.bytes + part.bytes }),
      { files: 0, lines: 0, bytes: 0 },
    )
  },
})

export default defineApp({ root: countFolder, actors: [countFolder, countFile] })
