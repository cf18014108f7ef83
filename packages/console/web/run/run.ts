import type { Dimension, PackedRow, Row, RunPicture } from '../../src/api.js'
import { DIMENSIONS } from '../format.js'
import { useQuery } from '../query.js'
import { type Loaded, useServer, withQuery } from '../server.js'

/** A node's id is its place in `rows`. */
type UnpackedRun = Omit<RunPicture, 'rows'> & { rows: Row[] }

/** A run as the page has it. */
export interface ShownRun extends UnpackedRun {
  root: Row
  /** The moment that it is shown as of. */
  now: number
  /** Whether it is shown as it is now, and can still be steered. */
  isLive: boolean
}

function unpack(packed: PackedRow, origin: number): Row {
  const { 0: id, 1: parent, 2: depth, 3: kind, 4: label, 5: state, 7: end, 8: spans, 11: budget, 12: remarks } = packed
  for (const span of spans) {
    span[0] += origin
    if (span[1] !== undefined) span[1] += origin
  }
  const spawnedAt = origin + packed[6]
  const settledAt = end === null ? undefined : origin + end
  const host = packed[9] ?? undefined
  const restarts = packed[10] || undefined
  const row = { id, parent, depth, kind, label, state, spawnedAt, settledAt, spans, host, restarts, budget }
  return remarks ? { ...row, ...remarks } : row
}

function merge(last: UnpackedRun | undefined, news: RunPicture): UnpackedRun {
  const rows = news.isWhole || !last ? [] : [...last.rows]
  for (const row of news.rows) rows[Number(row[0])] = unpack(row, news.origin)
  return { ...news, rows }
}

export function useRun(id: string): Loaded<ShownRun> {
  const [{ at }] = useQuery()
  const { data, error } = useServer<UnpackedRun, RunPicture>({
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
