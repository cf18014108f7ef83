import { Tail } from '../box/exec.js'
import { Lines } from '../guest/lines.js'
import type { CodingAgent } from './coding-agent.js'

const MAX_LINE_BYTES = 16 * 2 ** 20
const MAX_TEXT_BYTES = 64 * 1024

/** Follows an agent's output for its session's id and its latest words. Failing those, its raw output will do. */
export function listenTo({ read }: CodingAgent, onText: (text: string) => void) {
  const lines = new Lines(MAX_LINE_BYTES)
  const raw = new Tail(MAX_TEXT_BYTES)
  let sessionId: string | undefined
  let said: string | undefined
  let isCutShort = false
  /** The start of a line of plain output. Only whole lines are passed on, so that a secret in one can be found. */
  let unfinished = ''

  function take(line: string): void {
    const told = read?.(JSON.parse(line)) ?? {}
    // It goes back to the program as an argument.
    if (/^\w[\w-]{0,127}$/.test(told.sessionId ?? '')) sessionId ??= told.sessionId
    said = told.text?.slice(0, MAX_TEXT_BYTES) ?? said
    isCutShort = told.isCutShort ?? isCutShort
    if (told.text) onText(told.text)
  }

  function takePlain(text: string): void {
    const all = unfinished + text
    const end = all.lastIndexOf('\n') + 1
    unfinished = all.slice(end).slice(-MAX_TEXT_BYTES)
    if (end > 0) onText(all.slice(0, end))
  }

  return {
    hear(text: string, stream: 'stdout' | 'stderr'): void {
      if (!read) takePlain(text)
      if (!read || stream === 'stderr') raw.add(Buffer.from(text))
      else for (const line of attempt(() => lines.feed(Buffer.from(text))) ?? [lines.rest()]) attempt(() => take(line))
    },
    end() {
      const rest = raw.take()
      return { sessionId, isCutShort, text: said ?? rest, stderr: said === undefined ? '' : rest }
    },
  }
}

/** A line that is too long, or is not JSON, tells nothing. */
function attempt<T>(work: () => T): T | undefined {
  try {
    return work()
  } catch {
    return undefined
  }
}
