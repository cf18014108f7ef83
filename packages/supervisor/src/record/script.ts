import { readdirSync, readFileSync } from 'node:fs'
import { Script } from '@coppice/actor-core'

const lua = new URL('lua/', import.meta.url)
const read = (file: string) => readFileSync(new URL(file, lua), 'utf8')

/** Each file gets a block of its own, so its locals are private. */
function blocksIn(folder: string): string[] {
  return readdirSync(new URL(folder, lua))
    .sort()
    .map((file) => `do\n${read(folder + file)}end\n`)
}

const source = [read('prelude.lua'), ...blocksIn('includes/'), ...blocksIn('transitions/'), read('commit.lua')].join(
  '\n',
)

export const commitScript = new Script(source)
/** The same, and let through by a Redis that is full. */
export const endingScript = new Script(`#!lua flags=allow-oom\n${source}`)
