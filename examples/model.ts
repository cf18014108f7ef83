import type { ModelOptions } from 'coppice'

const { MODEL = 'gpt-5-mini', MODEL_API, MODEL_BASE_URL, MODEL_API_KEY } = process.env

/**
 * The model that the examples use. With only OPENAI_API_KEY set, it is OpenAI's. For Ollama, set
 * MODEL=llama3.2 and MODEL_BASE_URL=http://localhost:11434/v1; for Anthropic, MODEL_API=anthropic.
 */
export const model: ModelOptions = {
  model: MODEL,
  api: MODEL_API === 'anthropic' ? 'anthropic' : 'openai',
  baseUrl: MODEL_BASE_URL,
  apiKey: MODEL_API_KEY,
}
