import { CoppiceError } from '@coppice/actor-core'
import { toSpent } from '../budget/amounts.js'
import { shortOf } from '../budget/shortfall.js'
import { describeError } from '../error-info.js'
import { StoppedError } from '../errors.js'
import type { SpawnRefusal } from '../types/scope.js'
import type { DownReason, Settled } from '../types/settled.js'

const REASONS: Record<SpawnRefusal['reason'], DownReason> = {
  'budget-exhausted': 'budget-exhausted',
  'depth-exceeded': 'failed',
  'scope-closed': 'cancelled',
}

export function scopeClosed(actor: string): StoppedError {
  return new StoppedError('SCOPE_CLOSED', `The scope of ${actor} is closed: it has ended, or is being stopped.`)
}

export function tooManyNodes(actor: string): CoppiceError {
  return new CoppiceError('TOO_MANY_NODES', `${actor} cannot start: the run is at its limit of nodes. Raise maxNodes.`)
}

/** What `call` throws when its spawn is refused. */
export function refusalError(parent: string, actor: string, { reason, shortfall = {} }: SpawnRefusal): Error {
  if (reason === 'budget-exhausted') return shortOf(`${actor} cannot start`, shortfall)
  if (reason === 'scope-closed') return scopeClosed(parent)
  return new CoppiceError('DEPTH_EXCEEDED', `${actor} cannot start: the tree is at its limit of depth. Raise maxDepth.`)
}

/** What `map` gives for a task whose spawn is refused. Its id is empty, since it never became a node. */
export function refusedSettled(parent: string, actor: string, label: string, refusal: SpawnRefusal): Settled {
  // A stack would name this process's files, and so differ in a replay.
  const { stack: _, ...error } = describeError(refusalError(parent, actor, refusal))
  return {
    id: '',
    label,
    status: 'down',
    reason: REASONS[refusal.reason],
    infra: false,
    error,
    spent: toSpent({}),
    restarts: 0,
  }
}
