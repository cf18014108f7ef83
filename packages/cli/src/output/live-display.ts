import truncate from 'cli-truncate'
import { createLogUpdate } from 'log-update'
import type { Display } from './display.js'
import { headline } from './status.js'
import { colorsFor, escapeForTerminal } from './terminal.js'
import { renderTree } from './tree.js'

const MAX_TREE_ROWS = 30

/** A tree that is redrawn in place. */
export function liveDisplay(stream: NodeJS.WriteStream): Display {
  // A terminal that nobody has sized, as in some containers, says that it is 0 by 0.
  const screen = {
    write: (text: string) => stream.write(text),
    get rows() {
      return stream.rows || 24
    },
    get columns() {
      return stream.columns || 80
    },
  }
  const draw = createLogUpdate(screen as NodeJS.WriteStream, { showCursor: true })
  const colors = colorsFor(stream)
  let frame = ''
  return {
    refreshMs: 100,
    isLive: true,
    update(view, notices, picture) {
      const rows = Math.min(MAX_TREE_ROWS, screen.rows - 4 - 2 * notices.length)
      const lines = (picture ?? renderTree)(view, rows, colors).map((line) => truncate(line, screen.columns - 1))
      if (!picture) lines.push(colors.bold(headline(view)))
      frame = [...lines, ...notices.map((notice) => colors.yellow(notice))].join('\n')
      draw(frame)
    },
    say(line) {
      draw.clear()
      stream.write(`${escapeForTerminal(line)}\n`)
      if (frame) draw(frame)
    },
    close() {
      if (frame) draw.done()
      frame = ''
    },
  }
}
