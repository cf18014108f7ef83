import { startScriptedProvider } from 'coppice/testing'
import { onTestFinished } from 'vitest'

/** A provider that gives these replies in turn, and the last one from then on. A function is asked each time. */
export async function providerOf(...replies) {
  const provider = await startScriptedProvider((request) => {
    const reply = replies[Math.min(provider.requests.indexOf(request), replies.length - 1)]
    return typeof reply === 'function' ? reply(request) : reply
  })
  onTestFinished(() => provider.close())
  return provider
}
