const ROUNDS = 5

export interface Row {
  work: string
  result: string
  target: string
  met: boolean
}

export async function timed(work: () => Promise<unknown>): Promise<number> {
  const startedAt = performance.now()
  await work()
  return performance.now() - startedAt
}

/** Takes each measurement in turn, round after round, so that all meet the same noise. The first round only warms up. */
export async function interleave<Name extends string>(
  takers: Record<Name, () => Promise<number>>,
): Promise<Record<Name, number[]>> {
  const names = Object.keys(takers) as Name[]
  const samples = Object.fromEntries(names.map((name) => [name, [] as number[]])) as Record<Name, number[]>
  for (let round = 0; round <= ROUNDS; round++) {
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
export function spread(samples: number[]): string {
  const show = (sample: number) => Math.round(sample).toLocaleString('en-US')
  return `${show(median(samples))} (${show(Math.min(...samples))} to ${show(Math.max(...samples))})`
}
