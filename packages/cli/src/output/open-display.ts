import type { Display } from './display.js'
import { plainDisplay } from './plain-display.js'

export async function openDisplay(): Promise<Display> {
  const stream = process.stderr
  if (!stream.isTTY || process.env.TERM === 'dumb') return plainDisplay(stream)
  return (await import('./live-display.js')).liveDisplay(stream)
}
