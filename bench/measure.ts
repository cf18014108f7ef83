export interface Row {
  work: string
  result: string
  target: string
  met: boolean
}

/** Not `performance.now` itself. A worker looks at the stack each time that an agent calls that, and this would be timed too. */
const now: () => number = Object.getPrototypeOf(performance).now.bind(performance)

export async function timed(work: () => Promise<unknown>): Promise<number> {
  const startedAt = now()
  await work()
  return now() - startedAt
}

/** Takes each measurement in turn, round after round, so that all meet the same noise. The first round only warms up. */
export async function interleave<Name extends string | number>(
  takers: Record<Name, () => Promise<number>>,
  { rounds = 5, warmUp = true } = {},
): Promise<Record<Name, number[]>> {
  const names = Object.keys(takers) as Name[]
  const samples = Object.fromEntries(names.map((name) => [name, [] as number[]])) as Record<Name, number[]>
  for (let round = warmUp ? 0 : 1; round <= rounds; round++) {
    for (const name of names) {
      const sample = await takers[name]()
      if (round > 0) samples[name].push(sample)
    }
  }
  return samples
}

export function median(samples: number[]): number {
  return samples.toSorted((a, b) => a - b)[samples.length >> 1] as number
}

/** "1,234 (1,100 to 1,300)": the median and the range. */
export function spread(samples: number[], decimals = 0): string {
  const show = (sample: number) =>
    sample.toLocaleString('en-US', { minimumFractionDigits: decimals, maximumFractionDigits: decimals })
  return `${show(median(samples))} (${show(Math.min(...samples))} to ${show(Math.max(...samples))})`
}

/** A row whose median must stay under a limit. */
export function under(limit: number, unit: string, work: string, samples: number[], decimals = 0): Row {
  const target = `under ${limit.toLocaleString('en-US')} ${unit}`
  return { work, result: `${spread(samples, decimals)} ${unit}`, target, met: median(samples) < limit }
}
