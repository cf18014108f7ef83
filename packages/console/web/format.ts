import type { Dimension } from '../src/api.js'

export const DIMENSIONS: Dimension[] = ['usd', 'tokens', 'iterations']
export const DIMENSION_NAMES: Record<Dimension, string> = { usd: 'Dollars', tokens: 'Tokens', iterations: 'Iterations' }

const whole = new Intl.NumberFormat('en-US')
const compact = new Intl.NumberFormat('en-US', { notation: 'compact', maximumFractionDigits: 1 })
const dollars = new Intl.NumberFormat('en-US', { style: 'currency', currency: 'USD' })
const cents = new Intl.NumberFormat('en-US', { style: 'currency', currency: 'USD', maximumSignificantDigits: 2 })
const dateAndTime = new Intl.DateTimeFormat(undefined, { dateStyle: 'medium', timeStyle: 'medium' })

export const count = (amount: number, noun = '') =>
  `${whole.format(amount)}${noun && ` ${noun}${amount === 1 ? '' : 's'}`}`

export function amount(dimension: Dimension, value: number): string {
  if (dimension === 'usd') return (value > 0 && value < 0.01 ? cents : dollars).format(value)
  return (value < 100_000 ? whole : compact).format(value)
}

export function duration(ms: number): string {
  const seconds = Math.max(0, ms) / 1_000
  if (seconds < 1) return `${Math.round(seconds * 1_000)} ms`
  if (seconds < 60) return `${seconds.toFixed(1)} s`
  if (seconds < 3_600) return `${Math.floor(seconds / 60)} min ${Math.floor(seconds % 60)} s`
  return seconds < 172_800 ? `${(seconds / 3_600).toFixed(1)} h` : `${Math.round(seconds / 86_400)} days`
}

export function ago(at: number): string {
  const minutes = Math.floor((Date.now() - at) / 60_000)
  if (minutes < 1) return 'just now'
  if (minutes < 60) return `${minutes} min ago`
  return minutes < 2_880 ? `${Math.floor(minutes / 60)} h ago` : `${Math.floor(minutes / 1_440)} days ago`
}

export const clock = (at: number) => dateAndTime.format(at)

/** Round values from 0 up to `most`, at most eight of them. */
export function ticksUpTo(most: number): number[] {
  const rough = most / 7 || 1
  const unit = 10 ** Math.floor(Math.log10(rough))
  const step = unit * ([1, 2, 5].find((times) => times * unit >= rough) ?? 10)
  return Array.from({ length: Math.floor(most / step + 1e-9) + 1 }, (_, index) => index * step)
}

export const percent = (part: number, all: number) => `${Math.min(100, Math.max(0, (100 * part) / (all || 1)))}%`
