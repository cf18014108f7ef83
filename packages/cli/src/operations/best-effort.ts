import { endsWithin } from '@coppice/actor-core'

const WITHIN_MS = 2_000

/** What `work` gives; nothing if it fails, or takes longer than a probe or a scrape would wait. */
export async function bestEffort<T>(work: Promise<T>): Promise<T | undefined> {
  return (await endsWithin(work, WITHIN_MS)) ? work.catch(() => undefined) : undefined
}
