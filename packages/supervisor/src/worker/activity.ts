// Where metrics and traces hear of what this process does. While nobody listens, it costs a test of one field.
import { channel } from 'node:diagnostics_channel'
import { type Spent, toSpent } from '../budget/amounts.js'
import type { StoredOutcome } from '../record/events.js'
import type { Assignment, Notices } from '../record/operations.js'

type RunCounters = { spent: Spent; restarts: number; takeovers: number }

const tallies = channel('coppice:tally')

export function reportRunCounters({ restarts = 0, takeovers = 0, ...amounts }: NonNullable<Notices['tally']>): void {
  if (tallies.hasSubscribers) tallies.publish({ spent: toSpent(amounts), restarts, takeovers } satisfies RunCounters)
}

/** Hears what each commit of this process has charged, restarted and taken over. */
export const onRunCounters = (listener: (tally: RunCounters) => void) =>
  tallies.subscribe((tally) => listener(tally as RunCounters))

/** Must call `start`. What it returns is called if this attempt gives the node its outcome. */
export type AttemptObserver = (
  run: string,
  nonce: string,
  assignment: Assignment,
  start: () => void,
) => (outcome: StoredOutcome) => void

export const observer: { current?: AttemptObserver } = {}
