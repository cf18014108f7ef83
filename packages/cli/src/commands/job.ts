import type { App, Start, StartOptions } from '@coppice/supervisor'

/** What `coppice run` was given: an app, or a plan. */
export interface Job {
  app: App
  /** Whether an id that exists is continued as it is, with no call of `prepare`. */
  mayContinue: boolean
  /** What such a run goes on with, if that might surprise. */
  continuesWith?: string
  /** Is shown the task of such a run, and throws if that is not what the user can have meant. */
  compare?(id: string, task: unknown, hasEnded: boolean): Promise<void>
  prepare(options: StartOptions): Promise<Start>
}
