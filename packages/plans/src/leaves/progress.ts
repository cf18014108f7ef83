import type { ExecutorContext } from '@coppice/supervisor'
import type { Announcements, Revision } from '../records.js'

/** A leaf's context, with ways to say things that must not be missed. */
export type AnnouncingContext = Pick<
  ExecutorContext,
  'blobs' | 'signal' | 'hold' | 'meter' | 'progress' | 'emit' | 'log'
> & {
  announce(message: string): void
  /** This is the node's latest work, should the leaf never return. */
  noteSaved(work: Revision): void
}

/** Of quick reports of progress, only the last is kept. So all later progress repeats what was announced. */
export function withAnnouncements(ctx: ExecutorContext): AnnouncingContext {
  const { blobs, signal, hold, meter, emit, log } = ctx
  const announced: string[] = []
  let saved: Revision | undefined
  let latest: unknown = ''
  function progress(now: unknown): void {
    latest = now
    const isPlain = announced.length === 0 && !saved
    ctx.progress(isPlain ? now : ({ now: String(now), announced: [...announced], saved } satisfies Announcements))
  }
  function announce(message: string): void {
    announced.push(message)
    progress('setting up')
  }
  function noteSaved(work: Revision): void {
    saved = work
    progress(latest)
  }
  return { blobs, signal, hold, meter, emit, log, progress, announce, noteSaved }
}
