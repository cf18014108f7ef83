// Where metrics and traces hear of what this process does. While nobody listens, it costs a test of one field.
import { channel } from 'node:diagnostics_channel'
import { type Spent, toSpent } from '../budget/amounts.js'
import type { Outcome } from '../record/events.js'
import type { Assignment, Notices } from '../record/operations.js'

type Tally = { spent: Spent; restarts: number; takeovers: number }

const tallies = channel('coppice:tally')

export function reportTally({ restarts = 0, takeovers = 0, ...amounts }: NonNullable<Notices['tally']>): void {
  if (tallies.hasSubscribers) tallies.publish({ spent: toSpent(amounts), restarts, takeovers } satisfies Tally)
}

/** Hears what each commit of this process has charged, restarted and taken over. */
export const onTally = (listener: (tally: Tally) => void) => tallies.subscribe((tally) => listener(tally as Tally))

/** Must call `start`. What it returns is called if this attempt gives the node its outcome. */
export type AttemptObserver = (
  run: string,
  nonce: string,
  assignment: Assignment,
  start: () => void,
) => (outcome: Outcome) => void

export const observer: { current?: AttemptObserver } = {}
