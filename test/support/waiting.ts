import { once } from 'node:events'

/** A promise that the test resolves. */
export function gate<T = void>() {
  let open: (value: T) => void
  const opened = new Promise<T>((resolve) => {
    open = resolve
  })
  return { opened, open }
}

/** Work that never ends by itself, and stops when it is told to. */
export async function untilAborted(signal: AbortSignal): Promise<never> {
  if (!signal.aborted) await once(signal, 'abort')
  throw signal.reason
}

export const never = () => new Promise<never>(() => {})

/** The `count`th event of a run's journal that has these fields, or passes this test. Throws if the run ends first. */
export async function eventOf(run, wanted, count = 1) {
  const matches =
    typeof wanted === 'function'
      ? wanted
      : (event) => Object.entries(wanted).every(([key, value]) => event[key] === value)
  let seen = 0
  let last: unknown
  for await (const event of run.events({ previews: true })) {
    if (matches(event) && ++seen === count) return event
    last = event
  }
  throw new Error(`The run ended without ${JSON.stringify(wanted) ?? wanted}: ${JSON.stringify(last)}`)
}

export async function collect<T>(iterable: AsyncIterable<T>): Promise<T[]> {
  const items = []
  for await (const item of iterable) items.push(item)
  return items
}

export const journalOf = (run) => collect<Record<string, unknown>>(run.events({ follow: false }))
