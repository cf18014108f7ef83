import { InputError } from '@coppice/actor-core'
import { type Budget, DIMENSIONS, splitBudget, type Usage } from '../budget/amounts.js'
import { shortOf } from '../budget/shortfall.js'
import { defineAgent } from '../definitions/actor.js'
import { matchesOf } from '../reuse/for-drivers.js'
import type { Actor } from '../types/actor.js'
import type { ScopeBudget } from '../types/scope.js'
import { refusedError, type SearchResult, toSearchResult, verdictOf } from './search-result.js'

/** What `bestOfN` takes. */
export interface BestOfNSpec<Task, Out> {
  name: string
  /** One child is run for each, all with the driver's task. An actor may be listed more than once. */
  profiles: readonly { actor: Actor<Task, Out>; label?: string }[]
  /** For each child. A dimension that is left out, and that has a limit, is shared equally. */
  budget?: Budget
}

/**
 * Throws unless every child can have the same. A harness that starved its last profiles would not be a fair one.
 * What `matches` take over from an earlier run counts as part of their shares.
 */
function equalShare(
  name: string,
  count: number,
  balances: ScopeBudget,
  matches: ReturnType<typeof matchesOf>,
  stated: Budget = {},
): Budget {
  const share: Budget = { ...stated }
  const shortfall: Usage = {}
  const toRun = count - matches.filter(({ isReused }) => isReused).length
  for (const dimension of DIMENSIONS) {
    const { available } = balances[dimension]
    if (available === Number.POSITIVE_INFINITY || toRun === 0) continue
    const scale = dimension === 'usd' ? 1e9 : 1
    const units = Math.round(available * scale)
    const saved = matches.reduce((sum, match) => sum + Math.round(match.saved[dimension] * scale), 0)
    const fair = Math.floor(Math.min(units / toRun, (units + saved) / count)) / scale
    const before = matches.length === count ? matches.find(({ limit }) => limit)?.limit?.[dimension] : undefined
    share[dimension] ??= Math.max(fair, before ?? 0)
    // Under their old limit, the children are fitted into what the old run had left.
    const lacking = share[dimension] === before ? 0 : Math.round(share[dimension] * scale) * toRun - units
    if (lacking > 0) shortfall[dimension] = lacking / scale
  }
  if (Object.keys(shortfall).length > 0)
    throw shortOf(`${name} cannot give each of its ${toRun} profiles that much`, shortfall)
  return share
}

/**
 * Defines an agent that gives its task to several children, with equal budgets, and returns the best result by
 * `selectWinner`.
 *
 * @example
 * const solve = bestOfN({ name: 'solve', profiles: [{ actor: cautious }, { actor: bold }] })
 */
export function bestOfN<Task, Out>({ name, profiles, budget }: BestOfNSpec<Task, Out>): Actor<Task, SearchResult<Out>> {
  if (!profiles?.length) throw new InputError('INVALID_DEFINITION', `${name} needs at least one profile.`)
  splitBudget(budget)
  return defineAgent({
    name,
    uses: profiles.map(({ actor }) => actor),
    validate: verdictOf,
    async act(task: Task, scope) {
      const matches = matchesOf(
        scope,
        profiles.map(({ actor }) => actor),
        task,
      )
      const share = equalShare(name, profiles.length, await scope.budget(), matches, budget)
      const spawns = await Promise.all(
        profiles.map(({ actor, label }) => scope.spawn(actor, task, { label, budget: share })),
      )
      const handles = spawns.map((spawn) => {
        if (spawn.ok) return spawn.handle
        // A sibling that draws on the same ancestor may have been quicker.
        throw refusedError(name, spawn)
      })
      return toSearchResult(name, await Promise.all(handles.map((handle) => handle.result())))
    },
  })
}
