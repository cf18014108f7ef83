import type { Display } from './display.js'
import { headline } from './status.js'
import { colorsFor, escapeForTerminal, oneLine } from './terminal.js'
import { describeEnding } from './tree.js'

const MAX_FAILURES_LISTED = 100

/** A line for each thing that changes. */
export function plainDisplay(stream: NodeJS.WriteStream): Display {
  const say = (line: string) => void stream.write(`${escapeForTerminal(line)}\n`)
  const failures = new Set<string>()
  let shown = new Set<string>()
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
      for (const line of lines) if (!shown.has(line)) say(line)
      shown = new Set(lines)
    },
    say,
    close() {},
  }
}
