import {
  type Body,
  countOf,
  isCount,
  LEAST_OUTPUT,
  listOf,
  objectOf,
  type ProviderFormat,
  type Tokens,
} from './provider-format.js'

/** A thinking budget must be at least this, and less than `max_tokens`. */
const LEAST_THINKING = 1024

/** Tools that the caller runs. Any other is run by the provider, which feeds its results to the model. */
const CALLERS_TOOLS = /^(undefined|null|custom|(bash|text_editor|computer|memory)_\d+)$/

/** `input_tokens` leaves out cache reads and writes; and the totals leave out compactions and advisers. */
function toTokens(usage: Body): Tokens | undefined {
  if (!isCount(usage.input_tokens) || !isCount(usage.output_tokens)) return undefined
  const parts = [
    usage,
    ...listOf(usage.iterations).filter(({ type }) => type === 'compaction' || type === 'advisor_message'),
  ]
  const sum = (read: (part: Body) => unknown) => parts.reduce((total, part) => total + countOf(read(part)), 0)
  const cacheRead = sum((part) => part.cache_read_input_tokens)
  const cacheWrite = sum((part) => part.cache_creation_input_tokens)
  const input = sum((part) => part.input_tokens) + cacheRead + cacheWrite
  // No call has no input. A server that says so is not counting.
  if (input === 0) return undefined
  return {
    input,
    output: sum((part) => part.output_tokens),
    cacheRead,
    cacheWrite,
    cacheWrite1h: sum((part) => objectOf(part.cache_creation).ephemeral_1h_input_tokens),
    searches: countOf(objectOf(usage.server_tool_use).web_search_requests),
  }
}

export const messages: ProviderFormat = {
  name: 'messages',
  capOf(request) {
    const asked = request.max_tokens ?? undefined
    const thinking = objectOf(request.thinking)
    const budget = thinking.type === 'enabled' ? countOf(thinking.budget_tokens) : 0
    return {
      asked,
      least: (budget > 0 ? LEAST_THINKING : 0) + LEAST_OUTPUT,
      copies: 1,
      set(cap) {
        request.max_tokens = cap
        // In proportion, so that thinking does not leave nothing for the answer.
        const share = Math.floor((budget * cap) / Math.max(countOf(asked), cap))
        if (budget > 0) thinking.budget_tokens = Math.max(LEAST_THINKING, Math.min(share, cap - LEAST_OUTPUT))
      },
    }
  },
  isOpenEnded: (request) =>
    ['container', 'thread', 'compaction'].some((field) => request[field] != null) ||
    listOf(request.mcp_servers).length > 0 ||
    listOf(objectOf(request.context_management).edits).some(({ type }) => String(type).startsWith('compact')) ||
    listOf(request.tools).some(({ type }) => !CALLERS_TOOLS.test(String(type))),
  unlisted(request) {
    if (request.speed === 'fast') return 'speed'
    if ((request.inference_geo ?? 'global') !== 'global') return 'inference_geo'
    return request.fallbacks != null
      ? 'fallbacks'
      : listOf(request.tools).some(({ model }) => model != null)
        ? 'a tool with a model of its own'
        : undefined
  },
  usageOf: (reply) => toTokens(objectOf(reply.usage)),
  readStream() {
    const usage: Body = {}
    let delta = false
    return (event) => {
      if (event === 'done') return undefined
      // Counts are cumulative, and null where they have not changed.
      const reported = objectOf(event.type === 'message_start' ? objectOf(event.message).usage : event.usage)
      for (const [field, value] of Object.entries(reported))
        if (value !== null && field !== '__proto__') usage[field] = value
      delta ||= event.type === 'message_delta' && isCount(reported.output_tokens)
      const isLast =
        event.type === 'message_stop' || (event.type === 'message_delta' && objectOf(event.delta).stop_reason != null)
      return delta && isLast ? toTokens(usage) : undefined
    }
  },
}
