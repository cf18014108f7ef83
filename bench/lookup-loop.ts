// The AI SDK tool loop that Coppice and DBOS both run.
import { createOpenAI } from '@ai-sdk/openai'
import { generateText, type LanguageModelMiddleware, stepCountIs, tool, wrapLanguageModel } from 'ai'
import { z } from 'zod'

export interface LoopTask {
  providerUrl: string
  /** Differs from loop to loop, so that none gains from what was learnt of another's requests. */
  prompt: string
}

export interface LoopResult {
  text: string
  pages: string[]
}

/** How a system records the calls of the loop. */
interface Recording {
  fetch?: typeof fetch
  middleware?: LanguageModelMiddleware
  runTool(id: string, run: () => string): Promise<string> | string
}

/** Reads the pages that the model asks for, until it answers. */
export async function lookUp({ providerUrl, prompt }: LoopTask, recording: Recording): Promise<LoopResult> {
  const { fetch, middleware = [], runTool } = recording
  const openai = createOpenAI({ baseURL: `${providerUrl}/v1`, apiKey: 'sk-made-up-0123456789abcdef', fetch })
  const read = tool({
    inputSchema: z.object({ page: z.number() }),
    execute: ({ page }, { toolCallId }) => runTool(toolCallId, () => `Page ${page}. `.padEnd(200, 'text ')),
  })
  const model = wrapLanguageModel({ model: openai('gpt-5'), middleware })
  const { text, steps } = await generateText({ model, prompt, tools: { read }, stopWhen: stepCountIs(100) })
  return { text, pages: steps.flatMap((step) => step.staticToolResults.map(({ output }) => output)) }
}
