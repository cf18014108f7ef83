import { setMaxListeners } from 'node:events'

export function createController(): AbortController {
  const controller = new AbortController()
  // User code may hang any number of requests on one signal.
  setMaxListeners(0, controller.signal)
  return controller
}
