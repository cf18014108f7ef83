// The three APIs' replies, whole and streamed, as their providers send them.
import type { Body } from '../formats/provider-format.js'

/** The tokens that a scripted provider charged for a call. */
export interface ScriptedUsage {
  /** Without cache reads and writes. */
  input: number
  cacheRead: number
  cacheWrite: number
  output: number
}

export interface ToolCall {
  name: string
  input: object
}

export interface ScriptedTurn {
  id: string
  request: Body
  /** One for each output token. */
  words: string[]
  truncated: boolean
  toolCall?: ToolCall
  bill: ScriptedUsage
}

interface Format {
  whole(turn: ScriptedTurn): Body
  /** Only `closing` has the final usage. */
  stream(turn: ScriptedTurn): { opening: Body[]; word(text: string): Body; closing: (Body | '[DONE]')[] }
  streamError(message: string): Body
}

const created = () => Math.floor(Date.now() / 1_000)

function openAiUsage(
  { input, cacheRead, cacheWrite, output }: ScriptedUsage,
  inputName: string,
  outputName: string,
): Body {
  const all = input + cacheRead + cacheWrite
  return {
    [inputName]: all,
    [`${inputName}_details`]: { cached_tokens: cacheRead, cache_write_tokens: cacheWrite },
    [outputName]: output,
    [`${outputName}_details`]: { reasoning_tokens: 0 },
    total_tokens: all + output,
  }
}

const chatHead = ({ id, request }: ScriptedTurn, object: string) => ({
  id: `chatcmpl-${id}`,
  object,
  created: created(),
  model: request.model,
})
const chatUsage = ({ bill }: ScriptedTurn) => openAiUsage(bill, 'prompt_tokens', 'completion_tokens')
const finishReason = ({ truncated, toolCall }: ScriptedTurn) =>
  truncated ? 'length' : toolCall ? 'tool_calls' : 'stop'
const asFunction = ({ name, input }: ToolCall) => ({ name, arguments: JSON.stringify(input) })
const chatCalls = ({ id, toolCall }: ScriptedTurn) =>
  toolCall && { tool_calls: [{ index: 0, id: `call_${id}`, type: 'function', function: asFunction(toolCall) }] }

const chat: Format = {
  whole: (turn) => ({
    ...chatHead(turn, 'chat.completion'),
    choices: [
      {
        index: 0,
        message: { role: 'assistant', content: turn.words.join(''), refusal: null, ...chatCalls(turn) },
        finish_reason: finishReason(turn),
      },
    ],
    usage: chatUsage(turn),
  }),
  stream(turn) {
    const head = chatHead(turn, 'chat.completion.chunk')
    const chunk = (delta: Body, reason: string | null = null) => ({
      ...head,
      choices: [{ index: 0, delta, finish_reason: reason }],
    })
    const wantsUsage = (turn.request.stream_options as Body | undefined)?.include_usage
    return {
      opening: [chunk({ role: 'assistant', content: '' })],
      word: (content) => chunk({ content }),
      closing: [
        ...(turn.toolCall ? [chunk({ ...chatCalls(turn) })] : []),
        chunk({}, finishReason(turn)),
        ...(wantsUsage ? [{ ...head, choices: [], usage: chatUsage(turn) }] : []),
        '[DONE]',
      ],
    }
  },
  streamError: (message) => ({ error: { message, type: 'server_error', param: null, code: null } }),
}

const outputText = (text: string) => ({ type: 'output_text', text, annotations: [] })
const outputItem = ({ id, words }: ScriptedTurn) => ({
  id: `msg_${id}`,
  type: 'message',
  role: 'assistant',
  status: 'completed',
  content: [outputText(words.join(''))],
})

const callItems = ({ id, toolCall }: ScriptedTurn) =>
  toolCall
    ? [{ id: `fc_${id}`, type: 'function_call', status: 'completed', call_id: `call_${id}`, ...asFunction(toolCall) }]
    : []

const responses: Format = {
  whole: (turn) => ({
    id: `resp_${turn.id}`,
    object: 'response',
    created_at: created(),
    model: turn.request.model,
    status: turn.truncated ? 'incomplete' : 'completed',
    incomplete_details: turn.truncated ? { reason: 'max_output_tokens' } : null,
    output: [outputItem(turn), ...callItems(turn)],
    usage: openAiUsage(turn.bill, 'input_tokens', 'output_tokens'),
  }),
  stream(turn) {
    const [response, item, text] = [responses.whole(turn), outputItem(turn), turn.words.join('')]
    const place = { item_id: item.id, output_index: 0, content_index: 0 }
    return {
      opening: [
        { type: 'response.created', response: { ...response, status: 'in_progress', output: [], usage: null } },
        { type: 'response.output_item.added', output_index: 0, item: { ...item, status: 'in_progress', content: [] } },
        { type: 'response.content_part.added', ...place, part: outputText('') },
      ],
      word: (delta) => ({ type: 'response.output_text.delta', ...place, delta }),
      closing: [
        { type: 'response.output_text.done', ...place, text },
        { type: 'response.content_part.done', ...place, part: outputText(text) },
        { type: 'response.output_item.done', output_index: 0, item },
        ...callItems(turn).flatMap((call) => [
          {
            type: 'response.output_item.added',
            output_index: 1,
            item: { ...call, status: 'in_progress', arguments: '' },
          },
          { type: 'response.function_call_arguments.delta', item_id: call.id, output_index: 1, delta: call.arguments },
          { type: 'response.output_item.done', output_index: 1, item: call },
        ]),
        { type: `response.${response.status}`, response },
      ],
    }
  },
  streamError: (message) => ({ type: 'error', code: 'server_error', message, param: null }),
}

const toolUses = (id: string, call: ToolCall | undefined) =>
  call ? [{ type: 'tool_use', id: `toolu_${id}`, ...call }] : []

const messages: Format = {
  whole: ({ id, request, words, truncated, toolCall, bill }) => ({
    id: `msg_${id}`,
    type: 'message',
    role: 'assistant',
    model: request.model,
    content: [{ type: 'text', text: words.join('') }, ...toolUses(id, toolCall)],
    stop_reason: truncated ? 'max_tokens' : toolCall ? 'tool_use' : 'end_turn',
    stop_sequence: null,
    usage: {
      input_tokens: bill.input,
      cache_read_input_tokens: bill.cacheRead,
      cache_creation_input_tokens: bill.cacheWrite,
      output_tokens: bill.output,
    },
  }),
  stream(turn) {
    const message = messages.whole(turn)
    const usage = {
      input_tokens: null,
      cache_read_input_tokens: null,
      cache_creation_input_tokens: null,
      output_tokens: turn.bill.output,
    }
    return {
      opening: [
        {
          type: 'message_start',
          message: {
            ...message,
            content: [],
            stop_reason: null,
            usage: { ...(message.usage as Body), output_tokens: 1 },
          },
        },
        { type: 'content_block_start', index: 0, content_block: { type: 'text', text: '' } },
        { type: 'ping' },
      ],
      word: (text) => ({ type: 'content_block_delta', index: 0, delta: { type: 'text_delta', text } }),
      closing: [
        { type: 'content_block_stop', index: 0 },
        ...toolUses(turn.id, turn.toolCall).flatMap((use) => [
          { type: 'content_block_start', index: 1, content_block: { ...use, input: {} } },
          {
            type: 'content_block_delta',
            index: 1,
            delta: { type: 'input_json_delta', partial_json: JSON.stringify(use.input) },
          },
          { type: 'content_block_stop', index: 1 },
        ]),
        { type: 'message_delta', delta: { stop_reason: message.stop_reason, stop_sequence: null }, usage },
        { type: 'message_stop' },
      ],
    }
  },
  streamError: (message) => ({ type: 'error', error: { type: 'overloaded_error', message } }),
}

export const FORMATS = { chat, responses, messages }
export type ScriptedApi = 'chat' | 'responses' | 'messages'
