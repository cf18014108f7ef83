import type { RunView } from '@coppice/supervisor'
import { headline } from './status.js'
import { type Colors, colorsFor, inert, oneLine } from './terminal.js'
import { describeEnding } from './tree.js'

/** Draws a run in a way of its own, in place of its tree. */
export type Picture = (view: RunView, maxRows: number, colors: Colors) => string[]

/** Shows a run on stderr as it goes. */
export interface Display {
  readonly refreshMs: number
  /** Whether it redraws in place. */
  readonly isLive: boolean
  update(view: RunView, notices: string[], picture?: Picture): void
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
    isLive: false,
    update(view, notices, picture) {
      for (const node of picture ? [] : view.nodes) {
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
      const lines = [...(picture?.(view, 0, colorsFor(stream)) ?? [headline(view)]), ...notices]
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
