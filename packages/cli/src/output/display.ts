import type { RunView } from '@coppice/supervisor'
import { headline } from './status.js'
import { inert, oneLine } from './terminal.js'
import { describeEnding } from './tree.js'

/** Shows a run on stderr as it goes. */
export interface Display {
  readonly refreshMs: number
  update(view: RunView, notices: string[]): void
  /** A line that stays, such as a worker's log. */
  say(line: string): void
  close(): void
}

const MAX_FAILURES_LISTED = 100

/** A line for each thing that changes. */
function plainDisplay(stream: NodeJS.WriteStream): Display {
  const say = (line: string) => void stream.write(`${inert(line)}\n`)
  const failures = new Set<string>()
  let standing = new Set<string>()
  return {
    refreshMs: 500,
    update(view, notices) {
      for (const node of view.nodes) {
        if (
          node.state !== 'down' ||
          node.parent === null ||
          failures.has(node.id) ||
          failures.size >= MAX_FAILURES_LISTED
        )
          continue
        failures.add(node.id)
        say(`${oneLine(node.label)} #${node.id} ${describeEnding(node)}`)
      }
      const lines = [headline(view), ...notices]
      for (const line of lines) if (!standing.has(line)) say(line)
      standing = new Set(lines)
    },
    say,
    close() {},
  }
}

export async function openDisplay(): Promise<Display> {
  const stream = process.stderr
  if (!stream.isTTY || process.env.TERM === 'dumb') return plainDisplay(stream)
  return (await import('./live-display.js')).liveDisplay(stream)
}
