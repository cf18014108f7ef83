import { InputError } from '@coppice/actor-core'
import { type Actor, definitionOf } from './actor.js'

export interface App<Task = never, Out = unknown> {
  /** What `coppice run` starts. An app that only serves other apps' runs needs none. */
  readonly root?: Actor<Task, Out>
  /** What this app's workers can run, the root included. */
  readonly actors: readonly Actor[]
}

/**
 * Registers actors by name. Make it the default export of the module that `coppice run` and `coppice worker` load.
 *
 * @example
 * export default defineApp({ root: sum, actors: [sum, square] })
 */
export function defineApp<Task = never, Out = unknown>(spec: {
  root?: Actor<Task, Out>
  actors?: readonly Actor[]
}): App<Task, Out> {
  const { root, actors = [] } = spec ?? {}
  if (!Array.isArray(actors) || (!root && actors.length === 0)) {
    throw new InputError('INVALID_DEFINITION', 'An app needs actors. Write defineApp({ root, actors: [...] }).')
  }
  const byName = new Map<string, Actor>()
  for (const actor of root ? [root, ...actors] : actors) {
    const { name } = definitionOf(actor)
    if ((byName.get(name) ?? actor) !== actor) {
      throw new InputError('INVALID_DEFINITION', `Two different actors are named "${name}". Rename one of them.`)
    }
    byName.set(name, actor)
  }
  return Object.freeze({ root, actors: [...byName.values()] })
}
