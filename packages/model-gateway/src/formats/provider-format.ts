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
  searches?: number
  tier?: string
}

/** A request's limit on its output, and how to change it. */
export interface OutputCap {
  /** `undefined` if the request has none. */
  asked: unknown
  /** The lowest that leaves the request valid. */
  least: number
  /** How many outputs of that size the request can get. */
  copies: number
  set(cap: number): void
}

/** Reads a stream's events in turn. Returns the usage once it is final. */
export type UsageReader = (event: Body | 'done') => Tokens | undefined

/** What metering must know of one model API. */
export interface ProviderFormat {
  name: 'chat' | 'responses' | 'messages' | 'embeddings'
  /** Left out if the API makes no output. */
  capOf?(request: Body, url: URL): OutputCap
  /** Whether the provider may add input that the request does not show: tools that it runs, or state that it keeps. */
  isOpenEnded(request: Body): boolean
  /** A setting of this request that changes its price in a way that the price list does not know. */
  unlisted?(request: Body): string | undefined
  /** Changes a request so that its stream reports usage. Returns a test for the events that only this brings. */
  askForUsage?(request: Body): ((event: Body) => boolean) | undefined
  usageOf(reply: Body): Tokens | undefined
  readStream(): UsageReader
}

/** Below this no answer is of use, and the Responses API refuses it. */
export const LEAST_OUTPUT = 16
