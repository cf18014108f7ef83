import type { Fleet } from '../src/api.js'
import { count } from './format.js'
import { Empty, Pending } from './parts/notices.js'
import { useServer } from './server.js'

type FleetWorker = Fleet['workers'][number]

const OWN_LABELS = /^(sandbox|criu|sandbox-host)=/
const slotsOf = ({ roles, slots }: FleetWorker) => (roles.includes('executor') ? slots : 0)
const labelOf = ({ labels }: FleetWorker, key: string) =>
  labels.find((label) => label.startsWith(`${key}=`))?.slice(key.length + 1)
const sum = (amounts: number[]) => amounts.reduce((a, b) => a + b, 0)

function WorkerRow({ worker }: { worker: FleetWorker }) {
  const { name, roles, nodes, labels, run } = worker
  const [backend, criu] = [labelOf(worker, 'sandbox'), labelOf(worker, 'criu') === 'true']
  return (
    <tr>
      <th scope="row" class="mono">
        {name} {run && <span class="dim">for {run}</span>}
      </th>
      <td>
        {roles.map((role) => (
          <span key={role} class="chip idle">
            {role}
          </span>
        ))}
      </td>
      <td class="number">{count(nodes)}</td>
      <td class="number">{slotsOf(worker) || <span class="dim">none</span>}</td>
      <td>{backend ?? <span class="dim">not served</span>}</td>
      <td>
        {backend && <span class={`status ${criu ? 'good' : 'warn'}`}>{criu ? 'live forks' : 'unavailable'}</span>}
      </td>
      <td class="wrap">
        {labels
          .filter((label) => !OWN_LABELS.test(label))
          .map((label) => (
            <code key={label}>{label}</code>
          ))}
      </td>
    </tr>
  )
}

function Survey({ workers, backlog, activeRuns }: Fleet) {
  const figures = {
    Workers: workers.length,
    Slots: sum(workers.map(slotsOf)),
    'Active runs': activeRuns,
    'Nodes running': sum(workers.map(({ nodes }) => nodes)),
    Backlog: sum(backlog.map(({ queued }) => queued)),
  }
  return (
    <>
      <dl class="figures">
        {Object.entries(figures).map(([name, value]) => (
          <div key={name} class="card">
            <dt>{name}</dt>
            <dd class="large">{count(value)}</dd>
          </div>
        ))}
      </dl>
      <h2>Workers</h2>
      <div class="card">
        {workers.length === 0 ? (
          <Empty title="No worker is live">
            <p>Runs wait until there is one.</p>
            <code>coppice worker app.ts</code>
          </Empty>
        ) : (
          <table>
            <thead>
              <tr>
                <th>Worker</th>
                <th>Roles</th>
                <th class="number">Running</th>
                <th class="number">Slots</th>
                <th>Sandboxes</th>
                <th>CRIU</th>
                <th>Labels</th>
              </tr>
            </thead>
            <tbody>
              {workers.map((worker) => (
                <WorkerRow key={worker.lease} worker={worker} />
              ))}
            </tbody>
          </table>
        )}
      </div>
      <h2>Backlog</h2>
      <div class="card">
        {backlog.length === 0 ? (
          <p class="empty">Nothing is waiting for a worker.</p>
        ) : (
          <table>
            <thead>
              <tr>
                <th>Actor</th>
                <th>Kind</th>
                <th class="number">Queued</th>
                <th>Why</th>
              </tr>
            </thead>
            <tbody>
              {backlog.map(({ actor, kind, queued, unserved }) => (
                <tr key={`${kind} ${actor}`}>
                  <th scope="row">{actor}</th>
                  <td>{kind}</td>
                  <td class="number">{count(queued)}</td>
                  <td>
                    {unserved > 0 ? (
                      <span class="status bad">no live worker can take {count(unserved)}</span>
                    ) : (
                      'waiting for a slot'
                    )}
                  </td>
                </tr>
              ))}
            </tbody>
          </table>
        )}
      </div>
    </>
  )
}

export function FleetPage() {
  const fleet = useServer<Fleet>({ subject: 'fleet', path: () => '/fleet', polls: true })
  return (
    <main class="page">
      <h1>Fleet</h1>
      {fleet.data ? <Survey {...fleet.data} /> : <Pending loaded={fleet} what="the fleet" />}
    </main>
  )
}
