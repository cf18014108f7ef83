import type { Dimension, Row, RunPicture } from '../../src/api.js'
import { DIMENSIONS } from '../format.js'
import { useQuery } from '../query.js'
import { type Loaded, useServer, withQuery } from '../server.js'

/** A run as the page has it. A node's id is its place in `rows`. */
export interface ShownRun extends RunPicture {
  root: Row
  /** The moment that it is shown as of. */
  now: number
  /** Whether it is shown as it is now, and can still be steered. */
  isLive: boolean
}

function merge(last: RunPicture | undefined, news: RunPicture): RunPicture {
  const rows = news.isWhole || !last ? [] : [...last.rows]
  for (const row of news.rows) rows[Number(row.id)] = row
  return { ...news, rows }
}

export function useRun(id: string): Loaded<ShownRun> {
  const [{ at }] = useQuery()
  const { data, error } = useServer<RunPicture>({
    subject: id,
    path: (last) => withQuery(`/runs/${id}`, { at, since: last?.version }),
    merge,
    deps: [at],
    polls: true,
  })
  if (!data) return { error }
  const root = data.rows[0] as Row
  const isLive = at === undefined && root.settledAt === undefined
  return { data: { ...data, root, isLive, now: isLive ? Math.max(Date.now(), data.event.at) : data.event.at }, error }
}

/** Something beneath the run's own route, as of the same event. */
export function usePart<T>({ id, seq }: ShownRun, part: string): Loaded<T> {
  return useServer<T>({ subject: `${id}/${part}`, path: () => `/runs/${id}/${part}?at=${seq}`, deps: [seq] })
}

/** The dimensions that the run has a limit in or has used; and the one to draw, with the way to choose another. */
export function useDimension({
  root,
}: ShownRun): [all: Dimension[], chosen: Dimension | undefined, choose: (dimension: Dimension) => void] {
  const [{ unit }, change] = useQuery()
  const all = DIMENSIONS.filter((each) => root.budget[each])
  const chosen =
    all.find((each) => each === unit) ??
    all.find((each) => root.budget[each]?.[2]) ??
    all.find((each) => root.budget[each]?.[0]) ??
    all[0]
  return [all, chosen, (dimension) => change({ unit: dimension })]
}

export const stateOf = ({ state, invalid }: Row) => (invalid ? 'invalid' : state)
