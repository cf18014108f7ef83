import type { ExecutorContext } from '@coppice/supervisor'
import type { Announcements } from '../records.js'

/** A leaf's context, with a way to say things that people must see. */
export type AnnouncingContext = Pick<ExecutorContext, 'blobs' | 'signal' | 'hold' | 'meter' | 'progress'> & {
  announce(message: string): void
}

/** Progress is thinned, and only the last of a quick run is kept. So all later progress repeats what was announced. */
export function withAnnouncements(ctx: ExecutorContext): AnnouncingContext {
  const { blobs, signal, hold, meter } = ctx
  const announced: string[] = []
  const progress = (now: unknown) =>
    ctx.progress(announced.length > 0 ? ({ now: String(now), announced: [...announced] } satisfies Announcements) : now)
  function announce(message: string): void {
    announced.push(message)
    progress('setting up')
  }
  return { blobs, signal, hold, meter, progress, announce }
}
