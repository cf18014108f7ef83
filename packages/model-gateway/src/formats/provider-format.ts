/** JSON from the wire, of which we know only the parts that we look at. */
export type Body = Record<string, unknown>

export const objectOf = (value: unknown): Body => (typeof value === 'object' && value !== null ? (value as Body) : {})
export const listOf = (value: unknown): Body[] => (Array.isArray(value) ? value.map(objectOf) : [])
export const isCount = (value: unknown): value is number => Number.isSafeInteger(value) && (value as number) >= 0
export const countOf = (value: unknown) => (isCount(value) ? value : 0)

export function parseJson(text: string): Body | undefined {
  try {
    const value: unknown = JSON.parse(text)
    return typeof value === 'object' && value !== null && !Array.isArray(value) ? (value as Body) : undefined
  } catch {
    return undefined
  }
}

/** What a call used. `input` is all of it, cache reads and writes included. */
export interface Tokens {
  input: number
  output: number
  cacheRead?: number
  cacheWrite?: number
  /** The part of `cacheWrite` that is kept for an hour. */
  cacheWrite1h?: number
  /** The parts of `input` and `output` that cost more than text. */
  audioInput?: number
  audioOutput?: number
  imageOutput?: number
  searches?: number
  tier?: string
  /** How many times the listed price it costs. */
  surcharge?: number
}

/** What a reply, or one event of a stream, says of the call. Of each field, the last that is given counts. */
export interface Report {
  /** Only if it is the whole bill. */
  usage?: Tokens
  /** A count that may yet rise. It is the bill if the reply has ended. */
  usageSoFar?: Tokens
  /** What the provider says that it charged, in dollars. */
  cost?: number
  model?: string
  hasOutput?: boolean
  ended?: 'whole' | 'capped' | 'failed'
  error?: unknown
  /** For an API that keeps replies: the ids by which a later request can name this one, and its parts. */
  stored?: { reply: string; items: string[]; ranTools: boolean }
}

/** A request's limit on its output, and how to change it. */
export interface OutputCap {
  /** `undefined` if the request has none. */
  asked: unknown
  /** The lowest that leaves the request valid. */
  least: number
  /** The part of the cap that the request sets aside for thinking. */
  thinking?: number
  /** Output that comes on top of the cap. */
  onTop?: number
  /** How many outputs of that size the request can get. */
  copies: number
  set(cap: number): void
}

/** What metering must know of one model API. */
export interface ProviderFormat {
  name: 'chat' | 'responses' | 'messages' | 'embeddings' | 'gemini' | 'converse' | 'ai-sdk'
  /** The field that has the conversation, which grows from call to call. */
  conversation: string
  /** Left out if the API makes no output. */
  capOf?(request: Body, url: URL): OutputCap
  /** Whether the provider may add input that the request does not show: tools that it runs, or state that it keeps. */
  isOpenEnded(request: Body): boolean
  /** A setting of this request that changes its price in a way that the price list does not know. */
  unlisted?(request: Body): string | undefined
  /** Changes a request so that its stream reports usage. Returns a test for the events that only this brings. */
  askForUsage?(request: Body): ((event: Body) => boolean) | undefined
  /** The free request that counts this one's input, and the field of its reply that has the count. */
  counting?(request: Body, url: URL): { url: URL; body: Body; field: string } | undefined
  /** The event without which clients take a stream for broken, if that comes after the bill. */
  lastEvent?: string
  readWhole(reply: Body): Report
  /** Returns a reader for one stream's events, in turn. */
  readStream(): (event: Body) => Report
}

/** Below this no answer is of use, and the Responses API refuses it. */
export const LEAST_OUTPUT = 16
/** A thinking budget must be at least this, and less than the cap. */
export const LEAST_THINKING = 1_024

export const textOf = (value: unknown) => (typeof value === 'string' && value !== '' ? value : undefined)

export function dollarsOf(value: unknown): number | undefined {
  const dollars = typeof value === 'string' ? Number(value) : value
  return typeof dollars === 'number' && dollars > 0 && dollars < 1e6 ? dollars : undefined
}

/** `capped` lists the reasons that mean that the output cap was reached. */
export const endingOf = (reason: unknown, ...capped: string[]): Report['ended'] =>
  textOf(reason) ? (capped.includes(reason as string) ? 'capped' : 'whole') : undefined

export const pick = (body: Body, fields: string[]) =>
  Object.fromEntries(fields.flatMap((field) => (body[field] === undefined ? [] : [[field, body[field]]])))

export const withPath = (url: URL, pathname: string) => Object.assign(new URL(url), { pathname })

/**
 * A thinking budget that fits under `cap`. Any change of it makes the provider drop its cache, so it is left alone
 * while it fits; and otherwise it is a power of two, which later calls are likely to get too.
 */
export function thinkingUnder(cap: number, budget: number): number {
  return budget + LEAST_OUTPUT <= cap ? budget : Math.max(LEAST_THINKING, 2 ** Math.floor(Math.log2(cap / 2)))
}

/** The cap in `holder[field]`, with the thinking budget in `thinker[budgetField]` if there is one. */
export function capIn(
  holder: () => Body,
  field: string,
  asked: unknown,
  thinker: Body = {},
  budgetField = '',
): OutputCap {
  const thinking = countOf(thinker[budgetField])
  return {
    asked: asked ?? undefined,
    least: Math.min(thinking, LEAST_THINKING) + LEAST_OUTPUT,
    thinking,
    copies: 1,
    set(cap) {
      holder()[field] = cap
      if (thinking > 0) thinker[budgetField] = Math.min(thinking, thinkingUnder(cap, thinking))
    },
  }
}

/** The object at `field`, which is made if it is not there. */
export function within(body: Body, field: string): Body {
  body[field] = objectOf(body[field])
  return body[field] as Body
}
