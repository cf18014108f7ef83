import { useLocation, useSearch } from 'wouter-preact'
import { withQuery } from './server.js'

type Query = Record<string, string | undefined>

/** The state of a view is in its URL. `change` replaces the entry in the history, so Back leaves the view. */
export function useQuery(): [query: Query, change: (changes: Query) => void] {
  const [, navigate] = useLocation()
  useSearch()
  const read = () => Object.fromEntries(new URLSearchParams(location.search))
  return [read(), (changes) => navigate(withQuery(location.pathname, { ...read(), ...changes }), { replace: true })]
}
