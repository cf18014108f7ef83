import { randomUUID } from 'node:crypto'
import {
  closeSync,
  constants,
  existsSync,
  ftruncateSync,
  mkdirSync,
  openSync,
  renameSync,
  writeFileSync,
  writeSync,
} from 'node:fs'
import { join } from 'node:path'
import { InputError, messageOf } from '@coppice/actor-core'
import { branchOf, sideBranchOf } from '../records.js'
import type { Line, PlanHistory } from './history.js'

/** Makes the archive's folder, so that a run never starts with nowhere to write. A new one ignores itself in git. */
export function prepareArchive(root: string): void {
  try {
    const isNew = !existsSync(root)
    mkdirSync(join(root, 'runs'), { recursive: true })
    if (isNew) writeFileSync(join(root, '.gitignore'), '*\n')
  } catch (cause) {
    throw new InputError('INVALID_OPTION', `Cannot keep the archive in ${root}: ${messageOf(cause)}`, { cause })
  }
}

/** One run's files. They follow from its journal, so writing them again, even from two processes at once, changes nothing. */
export class Archive {
  readonly folder: string
  readonly #runId: string
  #written = 0

  constructor(runId: string, { task }: PlanHistory) {
    prepareArchive(task.home.archive)
    this.folder = join(task.home.archive, 'runs', runId)
    this.#runId = runId
    mkdirSync(this.folder, { recursive: true })
    this.#replace('graph.json', task.snapshot)
  }

  /** Writes each line at its own place in the file, and not at the end. */
  addLines(lines: Line[]): void {
    const bytes = Buffer.from(lines.map((line) => `${JSON.stringify(line)}\n`).join(''))
    const fd = openSync(join(this.folder, 'transitions.jsonl'), constants.O_WRONLY | constants.O_CREAT)
    try {
      for (let done = 0; done < bytes.length; )
        done += writeSync(fd, bytes, done, bytes.length - done, this.#written + done)
      this.#written += bytes.length
      if (lines.at(-1)?.event === 'run_end') ftruncateSync(fd, this.#written)
    } finally {
      closeSync(fd)
    }
  }

  writeSummary({ ending, nodes, head, task }: PlanHistory, spent: unknown): void {
    const runId = this.#runId
    const stories = [...nodes].map(([id, { status, attempts, reason, head: merged }]) => {
      const hasWork = status === 'failed' && attempts.some(({ work }) => work)
      return [
        id,
        {
          status,
          attempts: attempts.length,
          reason,
          commit: merged?.commit,
          branch: hasWork ? sideBranchOf(runId, id) : undefined,
        },
      ]
    })
    const summary = {
      run_id: runId,
      ...ending,
      total_nodes: nodes.size,
      branch: branchOf(runId),
      base: task.site.base.commit,
      commit: head.commit,
      spent,
      nodes: Object.fromEntries(stories),
    }
    this.#replace('summary.json', `${JSON.stringify(summary, null, 2)}\n`)
  }

  #replace(name: string, content: string | Uint8Array): void {
    const draft = join(this.folder, `.${randomUUID()}`)
    writeFileSync(draft, content)
    renameSync(draft, join(this.folder, name))
  }
}
