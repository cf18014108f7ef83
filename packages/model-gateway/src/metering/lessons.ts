// What this process has learnt of one model at one account, from replies that were not as its requests and the price list foretold.
import type { ModelRequest } from './model-request.js'
import { Recent } from './recent.js'

export interface Lessons {
  /** How many times the listed price it charges. */
  priceFactor: number
  /** How far its usage has passed the bound on input, and the output cap. */
  extraInput: number
  extraOutput: number
  /** It refuses a higher cap. */
  mostOutput?: number
  refusesStreamOptions?: boolean
  cannotCount?: boolean
}

const NONE: Lessons = { priceFactor: 1, extraInput: 0, extraOutput: 0 }
const lessons = new Recent<Lessons>(10_000, 3_600_000)

/** What the provider's own tools have added to one call says nothing of a call that has none. */
const keyOf = ({ account, model, format, isOpenEnded }: ModelRequest) =>
  `${account} ${format.name} ${isOpenEnded} ${model}`

export const lessonsOf = (request: ModelRequest): Lessons => lessons.get(keyOf(request)) ?? NONE

export const learn = (request: ModelRequest, news: Partial<Lessons>) =>
  lessons.set(keyOf(request), { ...lessonsOf(request), ...news })
