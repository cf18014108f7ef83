import { capFieldFor } from '../formats/openai.js'
import { type Body, listOf, objectOf } from '../formats/provider-format.js'
import type { Model } from './options.js'

/** The messages for one model call. */
export interface Conversation {
  system?: string
  messages: { role: 'user' | 'assistant'; content: string }[]
}

/** What one event of a reply says. */
export interface Piece {
  text?: string
  ended?: 'whole' | 'truncated' | 'refused'
  error?: string
}

/** How the model executor talks to one API. */
interface ProviderClient {
  path: string
  headers: Record<string, string>
  request(model: Model, conversation: Conversation, url: URL): Body
  read(event: Body): Piece
}

const textOf = (value: unknown) => (typeof value === 'string' ? value : undefined)
const errorOf = ({ error }: Body) =>
  error == null ? undefined : (textOf(objectOf(error).message) ?? JSON.stringify(error))

function endingOf(reason: unknown): Piece['ended'] {
  if (!reason) return undefined
  if (['length', 'max_tokens', 'model_context_window_exceeded'].includes(reason as string)) return 'truncated'
  return reason === 'content_filter' || reason === 'refusal' ? 'refused' : 'whole'
}

export const PROVIDER_CLIENTS: Record<Model['api'], ProviderClient> = {
  openai: {
    path: '/chat/completions',
    headers: {},
    request: ({ model, maxTokens, temperature }, { system, messages }, url) => ({
      model,
      messages: system ? [{ role: 'system', content: system }, ...messages] : messages,
      [capFieldFor(model, url)]: maxTokens,
      temperature,
      stream: true,
      stream_options: { include_usage: true },
    }),
    read(event) {
      const [choice = {}] = listOf(event.choices)
      const { content, refusal } = objectOf(choice.delta)
      const error =
        errorOf(event) ??
        errorOf(choice) ??
        (choice.finish_reason === 'error' ? 'the provider failed in the middle of its reply' : undefined)
      return { text: textOf(refusal || content), ended: refusal ? 'refused' : endingOf(choice.finish_reason), error }
    },
  },
  anthropic: {
    path: '/v1/messages',
    headers: { 'anthropic-version': '2023-06-01' },
    request: ({ model, maxTokens, temperature }, { system, messages }) => ({
      model,
      system,
      messages,
      max_tokens: maxTokens,
      temperature,
      stream: true,
    }),
    read(event) {
      const delta = objectOf(event.delta)
      return { text: textOf(delta.text), ended: endingOf(delta.stop_reason), error: errorOf(event) }
    },
  },
}
