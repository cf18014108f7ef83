import type { Budget } from '../budget/amounts.js'

/** When a schedule's runs start, and what each may spend. */
export interface ScheduleOptions {
  /** Five fields, from minute to day of the week; or six, with the second first. */
  cron: string
  /** An IANA name, such as `Europe/Paris`. Default `UTC`. */
  timezone?: string
  /** The budget of each run. It must limit the run's spending. */
  budget: Budget
  /** With `skip`, a time that falls due while the last run has not ended gets no run. Default `allow`. */
  overlap?: 'allow' | 'skip'
}

/** A schedule, as `client.schedules` gives it. Its runs have the tag `schedule`, with its id. */
export interface Schedule extends Required<ScheduleOptions> {
  id: string
  actor: string
  /** In milliseconds since 1970. Left out if no time is left. */
  nextAt?: number
  /** The id of the latest run that it started. */
  lastRun?: string
}
