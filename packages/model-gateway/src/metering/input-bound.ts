// The most input that a request can be billed for. No tokeniser makes more than one token of a byte, so text is bounded
// by its size. That is about four times too much, so what the provider has already counted is not bounded again.
import { type Body, countOf, listOf, objectOf, type Report } from '../formats/provider-format.js'
import { boundAttachments } from './attachments.js'
import type { ModelRequest } from './model-request.js'
import { Recent } from './recent.js'
import type { Part } from './request-parts.js'

/** For a chat template's own words. Each message's JSON already outweighs its markup. */
const TEMPLATE_TOKENS = 32
/** For the instructions that a provider adds about tools, and for each tool whose definition it supplies itself. */
const TOOL_PREAMBLE_TOKENS = 1_024
const BUILT_IN_TOOL_TOKENS = 4_096
const TOOLSET_TOKENS = 12_000
const UNKNOWN_WINDOW = 1_000_000
const DEFAULT_SEARCHES = 10
const DAY_MS = 86_400_000

/** The input that the provider reported for a request, by the hash of its last part. */
const counted = new Recent<number>(100_000, DAY_MS)
/** For each id that a provider keeps, the reply that it is from, and the most that it stands for. */
const kept = new Recent<{ reply: string; tokens: number }>(100_000, 30 * DAY_MS)

export interface InputBound {
  input: number
  searches: number
  /** How much of `input` is a rough bound, which a count could bring down. */
  rough: number
  isWholeWindow: boolean
}

export function rememberSizes(request: ModelRequest, { usage, stored }: Pick<Report, 'usage' | 'stored'>): void {
  if (!usage) return
  const { account, parts, isOpenEnded, body } = request
  // A conversation that the provider keeps, or a file behind an address, can be larger the next time.
  const canGrow = isOpenEnded || body.conversation != null
  if (!canGrow) counted.set(parts.at(-1)?.hash ?? '', usage.input)
  if (!stored) return
  const { reply, items, ranTools } = stored
  kept.set(`${account} ${reply}`, { reply, tokens: usage.input + usage.output })
  for (const id of items) kept.set(`${account} ${id}`, { reply, tokens: usage.output + (ranTools ? usage.input : 0) })
}

/** The id by which a part names something that the provider keeps; '' if that can change. */
function referenceIn({ path, value }: Part): string | undefined {
  if (value == null) return undefined
  if (path === 'previous_response_id') return String(value)
  if (/^(conversation|cachedContent|cached_content)$/.test(path)) return ''
  const { type, id, role, encrypted_content } = objectOf(value)
  if (!path.startsWith('input[')) return undefined
  if (type === 'compaction') return ''
  const isStored =
    type === 'item_reference' || (id != null && (type === 'reasoning' ? !encrypted_content : !type && !role))
  return isStored ? String(id) : undefined
}

/** The items of one reply are together no larger than its output, so each reply counts once. */
function boundReferences({ account }: ModelRequest, parts: Part[]): { known: number; hasUnknown: boolean } {
  const found = parts.flatMap((part) => referenceIn(part) ?? []).map((id) => kept.get(`${account} ${id}`))
  const replies = new Map<string | undefined, number>()
  for (const each of found) replies.set(each?.reply, Math.max(each?.tokens ?? 0, replies.get(each?.reply) ?? 0))
  return { known: [...replies.values()].reduce((a, b) => a + b, 0), hasUnknown: replies.has(undefined) }
}

function boundTools(request: Body): number {
  const tools = listOf(request.tools)
  const builtIn = tools
    .map(({ type }) => String(type ?? 'function'))
    .filter((type) => !/^(function|custom|namespace)$/.test(type))
  const preamble =
    tools.length > 0 || request.functions != null || request.toolConfig != null ? TOOL_PREAMBLE_TOKENS : 0
  return builtIn.reduce(
    (sum, type) => sum + (type.includes('toolset') ? TOOLSET_TOKENS : BUILT_IN_TOOL_TOKENS),
    preamble,
  )
}

export function boundInput(request: ModelRequest, contextWindow = UNKNOWN_WINDOW): InputBound {
  const { body, parts, model, text, isOpenEnded } = request
  const knownUpTo = parts.findLastIndex(
    ({ hash }, index) => index >= request.settings - 1 && counted.get(hash) !== undefined,
  )
  const fresh = parts.slice(knownUpTo + 1)
  const prefix = counted.get(parts[knownUpTo]?.hash ?? '') ?? 0
  const bytes =
    knownUpTo < 0 ? Buffer.byteLength(text) + boundTools(body) : fresh.reduce((sum, part) => sum + part.bytes, 0)
  const attachments = fresh.reduce((sum, { value }) => sum + boundAttachments(value, model), 0)
  const { known, hasUnknown } = boundReferences(request, fresh)
  const certain = prefix + known + TEMPLATE_TOKENS

  const isWholeWindow = isOpenEnded || hasUnknown || attachments === Number.POSITIVE_INFINITY
  const input = isWholeWindow
    ? Math.max(contextWindow, Math.min(certain + bytes, UNKNOWN_WINDOW))
    : certain + bytes + attachments
  const searches = listOf(body.tools)
    .filter(({ type }) => String(type).startsWith('web_search'))
    .reduce((sum, tool) => sum + (countOf(tool.max_uses ?? body.max_tool_calls) || DEFAULT_SEARCHES), 0)
  return { input, searches, rough: isOpenEnded ? 0 : input - certain, isWholeWindow }
}

/** The bound, given the provider's own count. That is said to be an estimate, and may leave out what ids stand for. */
export function withCount(request: ModelRequest, bound: InputBound, count: number): InputBound {
  const input = Math.ceil(count * 1.02) + boundReferences(request, request.parts).known + 4 * TEMPLATE_TOKENS
  return { ...bound, input: Math.min(bound.input, input), rough: 0, isWholeWindow: false }
}
