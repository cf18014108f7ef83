import type { RunView } from '@coppice/supervisor'
import truncate from 'cli-truncate'
import { createLogUpdate } from 'log-update'
import { headline } from './status.js'
import { colorsFor, inert, oneLine } from './terminal.js'
import { describeEnding, renderTree } from './tree.js'

/** Shows a run on stderr as it goes. */
export interface Display {
  readonly refreshMs: number
  update(view: RunView, notices: string[]): void
  /** A line that stays, such as a worker's log. */
  say(line: string): void
  close(): void
}

const MAX_TREE_ROWS = 30
const MAX_FAILURES_LISTED = 100

/** A tree that is redrawn in place. */
function liveDisplay(stream: NodeJS.WriteStream): Display {
  const draw = createLogUpdate(stream, { showCursor: true })
  const colors = colorsFor(stream)
  let frame = ''
  return {
    refreshMs: 100,
    update(view, notices) {
      const rows = Math.min(MAX_TREE_ROWS, (stream.rows || 24) - 4 - 2 * notices.length)
      const tree = renderTree(view, rows, colors).map((line) => truncate(line, (stream.columns || 80) - 1))
      frame = [...tree, colors.bold(headline(view)), ...notices.map((notice) => colors.yellow(notice))].join('\n')
      draw(frame)
    },
    say(line) {
      draw.clear()
      stream.write(`${inert(line)}\n`)
      if (frame) draw(frame)
    },
    close() {
      if (frame) draw.done()
      frame = ''
    },
  }
}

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

export function openDisplay(): Display {
  return process.stderr.isTTY && process.env.TERM !== 'dumb'
    ? liveDisplay(process.stderr)
    : plainDisplay(process.stderr)
}
