import type { ModelOptions } from 'coppice'
import { startScriptedProvider } from 'coppice/testing'

const { MODEL = 'gpt-5-mini', OPENAI_API_KEY, OPENAI_BASE_URL } = process.env

/** With no key, a scripted server on this machine stands in for the model. */
export const standIn = OPENAI_API_KEY
  ? undefined
  : await startScriptedProvider(({ body }) => {
      const tree = (body.messages as { content: string }[]).at(-1)?.content
      return JSON.stringify({ sentence: `The ${tree} is a fine tree.` })
    })

export const model: ModelOptions = standIn
  ? { model: MODEL, baseUrl: `${standIn.url}/v1`, apiKey: 'none' }
  : { model: MODEL, baseUrl: OPENAI_BASE_URL || undefined, apiKey: OPENAI_API_KEY }
