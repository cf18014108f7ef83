// The page's one way to the server.
import { useEffect, useLayoutEffect, useMemo, useState } from 'preact/hooks'
import type { ApiError } from '../src/api.js'

const POLL_MS = 700
/** A connection can die without a word. */
const SILENCE_MS = 15_000
/** A large run is asked for less often, so that drawing it takes at most this part of the time. */
const MAX_DUTY = 0.3

export const TOKEN_REFUSED = 'coppice:token-refused'
const CHANGED = 'coppice:changed'

export function keepToken(token: string): void {
  localStorage.setItem('token', token)
}

/** Moves a token out of the address bar, where it would be bookmarked and shared. */
export function takeTokenFromUrl(): boolean {
  const token = new URLSearchParams(location.hash.slice(1)).get('token')
  if (!token) return false
  keepToken(token)
  history.replaceState(null, '', location.pathname + location.search)
  return true
}

const LOST: ApiError = { code: 'UNREACHABLE', message: 'The console cannot be reached.' }

/** index.html has already asked for the run that the page opens on. Its reply is used once. */
function takeEarlyResponse(path: string, token: string): Promise<Response> | undefined {
  const page = window as { earlyRequest?: { path: string; token: string; response: Promise<Response> } }
  const early = page.earlyRequest
  if (early?.path !== path) return undefined
  page.earlyRequest = undefined
  return early.token === token ? early.response : undefined
}

/** Throws an `ApiError`. Gives nothing for a 204. */
async function request<T>(path: string, init: RequestInit = {}): Promise<T | undefined> {
  const token = (localStorage.getItem('token') ?? '').replace(/[^\x21-\x7e]/g, '')
  const options = { ...init, headers: { authorization: `Bearer ${token}` }, signal: AbortSignal.timeout(SILENCE_MS) }
  const response = await (takeEarlyResponse(path, token) ?? fetch(`/api${path}`, options)).catch(() =>
    Promise.reject(LOST),
  )
  if (response.status === 401) dispatchEvent(new Event(TOKEN_REFUSED))
  if (response.status === 204) return undefined
  const body = await response.json().catch(() => Promise.reject(LOST))
  return response.ok ? body : Promise.reject(body)
}

export async function control(run: string, command: object): Promise<void> {
  await request(`/runs/${run}/control`, { method: 'POST', body: JSON.stringify(command) })
  dispatchEvent(new Event(CHANGED))
}

export function withQuery(path: string, query: Record<string, string | number | undefined>): string {
  const given = Object.entries(query).flatMap(([name, value]) =>
    value === undefined || value === '' ? [] : [[name, `${value}`]],
  )
  return given.length > 0 ? `${path}?${new URLSearchParams(given)}` : path
}

export interface Loaded<T> {
  data?: T
  /** With `data`, it means that the data is stale. */
  error?: ApiError
}

export interface DataSource<T, Reply> {
  /** What the data is of. Under the same one, old data stays on screen until new data comes. */
  subject: string
  path(last: T | undefined): string
  merge?(last: T | undefined, reply: Reply): T
  /** Asks again whenever one of these changes. */
  deps?: unknown[]
  /** And also every so often, unless the tab is hidden. A request that failed is always tried again. */
  polls?: boolean
}

/** One request is in flight at a time. Whatever changes meanwhile is asked for next, so the last word is never lost. */
class Loader<T, Reply> {
  source: DataSource<T, Reply>
  readonly #show: (loaded: Loaded<T>) => void
  #data: T | undefined
  #timer: number | undefined
  #state: 'idle' | 'loading' | 'again' | 'stopped' = 'idle'

  constructor(source: DataSource<T, Reply>, show: (loaded: Loaded<T>) => void) {
    this.source = source
    this.#show = show
  }

  readonly load = (): void => {
    if (this.#state === 'loading') this.#state = 'again'
    else if (this.#state === 'idle') void this.#ask()
  }

  stop(): void {
    this.#state = 'stopped'
    clearTimeout(this.#timer)
  }

  async #ask(): Promise<void> {
    const { path, merge = (_, reply) => reply as unknown as T, polls } = this.source
    const startedAt = performance.now()
    clearTimeout(this.#timer)
    this.#state = 'loading'
    let error: ApiError | undefined
    const reply = await request<Reply>(path(this.#data)).catch((refusal): undefined => {
      error = refusal
    })
    const after = this.#state as string
    if (after === 'stopped') return
    if (reply !== undefined) this.#data = merge(this.#data, reply)
    if (error && error.code !== LOST.code) this.#data = undefined
    this.#show({ data: this.#data, error })
    this.#state = 'idle'
    const waitMs = error ? POLL_MS : Math.max(POLL_MS, (performance.now() - startedAt) / MAX_DUTY)
    if (after === 'again') this.load()
    else if (polls || error) this.#timer = window.setTimeout(() => document.hidden || this.load(), waitMs)
  }
}

export function useServer<T, Reply = T>(source: DataSource<T, Reply>): Loaded<T> {
  const { subject, deps = [] } = source
  const [shown, setShown] = useState<Loaded<T> & { subject?: string }>({})
  const loader = useMemo(
    () =>
      new Loader(source, (loaded) =>
        setShown((was) => (was.data === loaded.data && !was.error && !loaded.error ? was : { ...loaded, subject })),
      ),
    [subject],
  )
  loader.source = source
  useEffect(() => {
    addEventListener(CHANGED, loader.load)
    document.addEventListener('visibilitychange', loader.load)
    return () => {
      loader.stop()
      removeEventListener(CHANGED, loader.load)
      document.removeEventListener('visibilitychange', loader.load)
    }
  }, [loader])
  useLayoutEffect(loader.load, [loader, ...deps])
  return shown.subject === subject ? shown : {}
}
