import type { RunView } from '@coppice/supervisor'
import type { Colors } from './terminal.js'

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
