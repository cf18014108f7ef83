import type { Server } from 'node:http'

/** Stops listening, and cuts the requests that are under way. */
export function closeServer(server: Server): Promise<void> {
  return new Promise((resolve) => server.close(() => resolve()).closeAllConnections())
}
