import type { ComponentType } from 'preact'
import { Link } from 'wouter-preact'
import { Empty, Pending } from '../parts/notices.js'
import { useQuery } from '../query.js'
import { withQuery } from '../server.js'
import { Attention } from './attention.js'
import { Channels } from './channels.js'
import { Heading } from './heading.js'
import { Lineage } from './lineage.js'
import { Plan } from './plan.js'
import { Replay } from './replay.js'
import { type ShownRun, useRun } from './run.js'
import { Spending } from './spending.js'
import { Timeline } from './timeline.js'
import { Tree } from './tree.js'

const TABS: { name: string; View: ComponentType<{ run: ShownRun }>; isFor?(run: ShownRun): boolean }[] = [
  { name: 'plan', View: Plan, isFor: ({ isPlan }) => isPlan },
  { name: 'tree', View: Tree },
  { name: 'timeline', View: Timeline },
  { name: 'spending', View: Spending },
  { name: 'lineage', View: Lineage, isFor: ({ loops }) => loops.length > 0 },
  { name: 'channels', View: Channels, isFor: ({ graphs }) => graphs.length > 0 },
]

export function RunPage({ id, tab }: { id: string; tab: string | undefined }) {
  const [{ at, unit, node }] = useQuery()
  const loaded = useRun(id)
  const { data: run } = loaded
  if (!run) {
    return (
      <main class="page">
        <h1>{id}</h1>
        <div class="card">
          <Pending loaded={loaded} what="this run" />
        </div>
      </main>
    )
  }

  const tabs = TABS.filter(({ name, isFor }) =>
    run.isArchive ? name === 'plan' : name === tab || (isFor?.(run) ?? true),
  )
  const current = tab === undefined ? tabs[0] : tabs.find(({ name }) => name === tab)
  return (
    <main class="page run">
      <Heading run={run} />
      <Attention run={run} />
      <section class="card stage" aria-label="The run">
        <nav class="tabs" aria-label="Views">
          {tabs.map(({ name }) => (
            <Link
              key={name}
              href={withQuery(`/runs/${id}/${name}`, { at, unit, node })}
              aria-current={name === current?.name ? 'page' : undefined}
            >
              {name}
            </Link>
          ))}
        </nav>
        <div class="view">{current ? <current.View run={run} /> : <Empty title="There is no such view" />}</div>
        {!run.isArchive && <Replay run={run} />}
      </section>
    </main>
  )
}
