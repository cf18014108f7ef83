import { useEffect, useState } from 'preact/hooks'
import { Link, Route, Switch, useLocation } from 'wouter-preact'
import type { RunListing } from '../src/api.js'
import { FleetPage } from './fleet-page.js'
import { count } from './format.js'
import { Empty } from './parts/notices.js'
import { ThemeSwitch } from './parts/theme-switch.js'
import { RunPage } from './run/run-page.js'
import { RunsPage } from './runs-page.js'
import { keepToken, TOKEN_REFUSED, takeTokenFromUrl, useServer } from './server.js'

takeTokenFromUrl()
addEventListener('hashchange', () => takeTokenFromUrl() && location.reload())

function TokenForm({ onGiven }: { onGiven(): void }) {
  return (
    <main class="page">
      <Empty title="This console needs its token" level="h1">
        <p>
          It is in the link that <code>coppice ui</code> printed, or is the value of <code>COPPICE_UI_TOKEN</code>.
          {localStorage.getItem('token') && ' The last one that this browser had was refused.'}
        </p>
        <form
          class="inline"
          onSubmit={(event) => {
            event.preventDefault()
            keepToken(String(new FormData(event.currentTarget).get('token')).trim())
            onGiven()
          }}
        >
          <input name="token" type="password" aria-label="Token" placeholder="Token" autocomplete="off" required />
          <button type="submit" class="primary">
            Open
          </button>
        </form>
      </Empty>
    </main>
  )
}

function Console() {
  const [path] = useLocation()
  const runs = useServer<RunListing[]>({ subject: 'runs', path: () => '/runs?active=all', polls: true })
  const asking = runs.data?.filter(({ questions }) => questions > 0) ?? []
  const questions = asking.reduce((sum, run) => sum + run.questions, 0)
  const place = path === '/fleet' ? 'Fleet' : (path.split('/')[2] ?? 'Runs')
  useEffect(() => {
    document.title = `${questions > 0 ? `(${questions}) ` : ''}${place} · Coppice`
  }, [questions, place])

  return (
    <>
      <header class="top">
        <Link href="/" class="brand">
          <img src="/assets/icon.svg" alt="" width="24" height="24" /> Coppice
        </Link>
        <nav aria-label="Main">
          <Link href="/" aria-current={path === '/fleet' ? undefined : 'page'}>
            Runs
          </Link>
          <Link href="/fleet" aria-current={path === '/fleet' ? 'page' : undefined}>
            Fleet
          </Link>
        </nav>
        <div role="status" class="alerts">
          {runs.error && <span class="chip danger">{runs.error.message} Trying again…</span>}
          {questions > 0 && (
            <Link class="chip ask" href={asking.length === 1 ? `/runs/${asking[0]?.id}` : '/?status=asking'}>
              {count(questions, 'open question')}
            </Link>
          )}
        </div>
        <ThemeSwitch />
      </header>
      <Switch>
        <Route path="/">
          <RunsPage runs={runs} />
        </Route>
        <Route path="/fleet">
          <FleetPage />
        </Route>
        <Route path="/runs/:id/:tab?">
          {({ id, tab }) => <RunPage key={id} id={encodeURIComponent(id)} tab={tab} />}
        </Route>
        <Route>
          <main class="page">
            <Empty title="There is no such page" level="h1">
              <Link href="/">See the runs</Link>
            </Empty>
          </main>
        </Route>
      </Switch>
    </>
  )
}

export function App() {
  const [hasToken, setHasToken] = useState(Boolean(localStorage.getItem('token')))
  useEffect(() => addEventListener(TOKEN_REFUSED, () => setHasToken(false)), [])
  return hasToken ? <Console /> : <TokenForm onGiven={() => setHasToken(true)} />
}
