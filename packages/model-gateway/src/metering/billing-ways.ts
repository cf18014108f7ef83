import type { Tokens } from '../formats/provider-format.js'
import type { ModelRequest } from './model-request.js'

/** What all of a call's input, and all of its output, might be billed as. */
export interface BillingWay {
  input: 'plain' | 'cacheRead' | 'cacheWrite' | 'cacheWrite1h' | 'audio'
  output: 'plain' | 'image' | 'audio'
}

export function billingWaysOf({ format, text }: ModelRequest, makesMedia = false): BillingWay[] {
  const inputs: BillingWay['input'][] = ['plain', 'cacheRead']
  const mayWrite = !/^(messages|converse)$/.test(format.name) || /"(cache_control|cachePoint)"/.test(text)
  if (mayWrite) inputs.push(text.includes('"1h"') ? 'cacheWrite1h' : 'cacheWrite')
  if (/"(audio|video)\//.test(text)) inputs.push('audio')
  const outputs: BillingWay['output'][] = makesMedia ? ['image', 'audio'] : ['plain']
  return inputs.flatMap((input) => outputs.map((output) => ({ input, output })))
}

export const billedAs = (way: BillingWay, input: number, output: number, searches: number): Tokens => ({
  input,
  output,
  searches,
  cacheRead: way.input === 'cacheRead' ? input : 0,
  cacheWrite: way.input === 'cacheWrite' || way.input === 'cacheWrite1h' ? input : 0,
  cacheWrite1h: way.input === 'cacheWrite1h' ? input : 0,
  audioInput: way.input === 'audio' ? input : 0,
  imageOutput: way.output === 'image' ? output : 0,
  audioOutput: way.output === 'audio' ? output : 0,
  tier: undefined,
})
