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

/** Cached tokens are part of the input count, and reasoning is part of the output count. */
function usageOf(reply: Body, input: string, output: string): Tokens | undefined {
  const usage = objectOf(reply.usage)
  // No call has no input. A server that says so is not counting.
  if (!isCount(usage[input]) || usage[input] === 0 || !isCount(usage[output])) return undefined
  const details = objectOf(usage[`${input}_details`])
  return {
    input: usage[input],
    // Some servers count reasoning only in the total.
    output: Math.max(usage[output], countOf(usage.total_tokens) - usage[input]),
    cacheRead: countOf(details.cached_tokens),
    cacheWrite: countOf(details.cache_write_tokens),
    searches: listOf(reply.output).filter(({ type }) => type === 'web_search_call').length,
    tier: typeof reply.service_tier === 'string' ? reply.service_tier : undefined,
  }
}

/** OpenAI's reasoning models refuse `max_tokens`, and many other servers ignore its successor. */
export function capFieldFor(model: unknown, url: URL): string {
  const isOpenAi =
    /(^|\.)(openai\.com|openai\.azure\.com)$/.test(url.hostname) || /^(gpt-(?!oss)|o\d|chatgpt|ft:)/.test(String(model))
  return isOpenAi ? 'max_completion_tokens' : 'max_tokens'
}

const hasAudio = (messages: unknown) =>
  listOf(messages).some(
    ({ audio, content }) => audio != null || listOf(content).some(({ type }) => type === 'input_audio'),
  )

export const chat: ProviderFormat = {
  name: 'chat',
  capOf(request, url) {
    const given = ['max_completion_tokens', 'max_tokens'].filter((field) => request[field] != null)
    const values = given.map((field) => request[field])
    return {
      asked: values.length > 0 && values.every(countOf) ? Math.max(...values.map(countOf)) : undefined,
      least: LEAST_OUTPUT,
      copies: Math.max(1, countOf(request.n), countOf(request.best_of)),
      set(cap) {
        for (const field of given.length > 0 ? given : [capFieldFor(request.model, url)]) {
          request[field] = Math.min(cap, countOf(request[field]) || cap)
        }
      },
    }
  },
  isOpenEnded: (request) => request.web_search_options != null || /-search-|:online$/.test(String(request.model)),
  unlisted(request) {
    if (request.audio != null || hasAudio(request.messages)) return 'audio'
    // Its searches have a fee, and its usage does not count them.
    if (chat.isOpenEnded(request)) return 'web search'
    return request.models == null ? undefined : 'fallback models'
  },
  askForUsage(request) {
    const options = objectOf(request.stream_options)
    if (!request.stream || options.include_usage) return undefined
    request.stream_options = { ...options, include_usage: true }
    // A client that did not ask for this chunk may well trip on its empty `choices`.
    return (event) => event.usage != null && listOf(event.choices).length === 0
  },
  usageOf: (reply) => usageOf(reply, 'prompt_tokens', 'completion_tokens'),
  readStream() {
    let latest: Tokens | undefined
    return (event) => {
      if (event === 'done') return latest
      const usage = chat.usageOf(event)
      latest = usage ?? latest
      // Some servers send a running count with every chunk. Only the last one is the bill.
      return listOf(event.choices).length === 0 ? usage : undefined
    }
  },
}

/** Tools that the caller runs. Any other is run by the provider, which feeds its results to the model. */
const CALLERS_TOOLS = /^(function|custom|namespace|local_shell|apply_patch|computer|computer_use_preview)$/

export const responses: ProviderFormat = {
  name: 'responses',
  capOf: (request) => ({
    asked: request.max_output_tokens ?? undefined,
    least: LEAST_OUTPUT,
    copies: 1,
    set: (cap) => Object.assign(request, { max_output_tokens: cap }),
  }),
  isOpenEnded(request) {
    const items = listOf(request.input)
    const tools = [request, ...items].flatMap((holder) => listOf(holder.tools))
    const isStored = (item: Body) =>
      item.type === 'item_reference' ||
      item.type === 'compaction' ||
      (item.id != null && (item.type === 'reasoning' ? !item.encrypted_content : !item.type && !item.role))
    return (
      ['previous_response_id', 'conversation', 'prompt', 'context_management'].some(
        (field) => request[field] != null,
      ) ||
      items.some(isStored) ||
      tools.some(
        ({ type, execution }) =>
          !(type === 'tool_search' && execution === 'client') && !CALLERS_TOOLS.test(String(type)),
      )
    )
  },
  unlisted: (request) =>
    listOf(request.tools)
      .map(({ type }) => String(type))
      .find((type) => /^(image_generation|code_interpreter|file_search)$/.test(type)),
  usageOf: (reply) => usageOf(reply, 'input_tokens', 'output_tokens'),
  readStream: () => (event) =>
    event !== 'done' && /^response\.(completed|incomplete|failed)$/.test(String(event.type))
      ? responses.usageOf(objectOf(event.response))
      : undefined,
}

export const embeddings: ProviderFormat = {
  name: 'embeddings',
  isOpenEnded: () => false,
  usageOf(reply) {
    const input = objectOf(reply.usage).prompt_tokens
    return isCount(input) && input > 0 ? { input, output: 0 } : undefined
  },
  readStream: () => () => undefined,
}
