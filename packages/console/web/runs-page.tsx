import { Link } from 'wouter-preact'
import type { RunListing } from '../src/api.js'
import { ago, clock, count, DIMENSIONS, duration } from './format.js'
import { BudgetBar, Spend } from './parts/budget-bar.js'
import { Empty, Pending } from './parts/notices.js'
import { Status } from './parts/status.js'
import { useQuery } from './query.js'
import { type Loaded, useServer } from './server.js'

const PAGE = 200

const FILTERS: Record<string, (run: RunListing) => boolean> = {
  all: () => true,
  running: ({ status }) => status === 'running',
  asking: ({ questions }) => questions > 0,
  paused: ({ status }) => status === 'paused' || status === 'parked',
  done: ({ status, valid }) => status === 'done' && valid !== false,
  failed: ({ status, valid }) => status === 'down' || valid === false,
}

function RunRow({ run }: { run: RunListing }) {
  const { id, actor, status, valid, questions, startedAt, endedAt = Date.now(), nodes, spent, limit, plan } = run
  const dimension = DIMENSIONS.find((each) => limit[each]) ?? DIMENSIONS.find((each) => spent[each] > 0)
  const figures = dimension && ([spent[dimension], 0, limit[dimension] ?? null] as [number, number, number | null])
  return (
    <tr>
      <td>
        <Status state={plan?.outcome ?? (valid === false ? 'invalid' : status)} />
      </td>
      <th scope="row">
        <Link href={`/runs/${id}`}>{id}</Link>{' '}
        {questions > 0 && <span class="chip ask">{count(questions, 'question')}</span>}
      </th>
      <td class="dim clip">{plan ? 'plan' : actor}</td>
      <td title={clock(startedAt)}>{ago(startedAt)}</td>
      <td class="number">{duration(endedAt - startedAt)}</td>
      <td class="number">{plan ? `${count(plan.statuses.done ?? 0)} of ${count(plan.nodes)} done` : count(nodes)}</td>
      <td class="number">
        {dimension && figures ? (
          <>
            <Spend dimension={dimension} figures={figures} />{' '}
            {dimension !== 'usd' && <span class="dim">{dimension}</span>}
          </>
        ) : (
          <span class="dim">nothing</span>
        )}
      </td>
      <td class="meter">
        {dimension && figures && figures[2] !== null ? (
          <BudgetBar dimension={dimension} figures={figures} />
        ) : (
          <span class="dim">no cap</span>
        )}
      </td>
    </tr>
  )
}

function Runs({ runs, isAll }: { runs: RunListing[]; isAll: boolean }) {
  const [{ status = 'all', q = '' }, change] = useQuery()
  const named = runs.filter(({ id, actor }) => `${id} ${actor}`.toLowerCase().includes(q.toLowerCase()))
  const shown = named.filter(
    Object.hasOwn(FILTERS, status) ? (FILTERS[status] as (run: RunListing) => boolean) : () => true,
  )
  return (
    <>
      <div class="toolbar">
        <fieldset class="segments" aria-label="Status">
          {Object.entries(FILTERS).map(([name, fits]) => (
            <button
              key={name}
              type="button"
              aria-pressed={name === status}
              onClick={() => change({ status: name === 'all' ? undefined : name })}
            >
              {name} <span class="dim">{count(named.filter(fits).length)}</span>
            </button>
          ))}
        </fieldset>
        <input
          type="search"
          aria-label="Filter by id or actor"
          placeholder="Filter by id or actor"
          value={q}
          onInput={(event) => change({ q: event.currentTarget.value })}
        />
      </div>
      <div class="card">
        {shown.length === 0 ? (
          <Empty title="No run fits these filters">
            <Link href="/">Show all</Link>
          </Empty>
        ) : (
          <table>
            <thead>
              <tr>
                <th>Status</th>
                <th>Run</th>
                <th>Actor</th>
                <th>Started</th>
                <th class="number">Duration</th>
                <th class="number">Nodes</th>
                <th class="number">Spent</th>
                <th>Against the cap</th>
              </tr>
            </thead>
            <tbody>
              {shown.map((run) => (
                <RunRow key={run.id} run={run} />
              ))}
            </tbody>
          </table>
        )}
      </div>
      {!isAll && (
        <p class="dim">
          Older runs that have ended are not shown.{' '}
          <button type="button" onClick={() => change({ limit: `${Math.min(runs.length * 5, 10_000)}` })}>
            Look further back
          </button>
        </p>
      )}
    </>
  )
}

function Older({ limit }: { limit: string }) {
  const runs = useServer<RunListing[]>({
    subject: limit,
    path: () => `/runs?active=all&limit=${encodeURIComponent(limit)}`,
    polls: true,
  })
  return runs.data ? (
    <Runs runs={runs.data} isAll={runs.data.length < Number(limit)} />
  ) : (
    <Pending loaded={runs} what="the runs" />
  )
}

export function RunsPage({ runs }: { runs: Loaded<RunListing[]> }) {
  const [{ limit }] = useQuery()
  return (
    <main class="page">
      <h1>Runs</h1>
      {limit ? (
        <Older limit={limit} />
      ) : !runs.data ? (
        <Pending loaded={runs} what="the runs" />
      ) : runs.data.length > 0 ? (
        <Runs runs={runs.data} isAll={runs.data.length < PAGE} />
      ) : (
        <div class="card">
          <Empty title="No runs yet">
            <p>Start one, and it shows here at once.</p>
            <code>coppice run app.ts --budget usd=5</code>
          </Empty>
        </div>
      )}
    </main>
  )
}
