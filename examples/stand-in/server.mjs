// A stand-in for a model provider, to try Coppice with no key. It is slow on purpose, so that there is time to kill a run.
//   node node_modules/coppice/examples/stand-in/server.mjs
import { setTimeout } from 'node:timers/promises'
import { startScriptedProvider } from 'coppice/testing'
import { script } from './script.mjs'

const { url, requests } = await startScriptedProvider((request) => {
  const reply = script(request)
  console.log(`Call ${requests.length}: ${reply.toolCall ? `asks for the tool ${reply.toolCall.name}` : reply.text}`)
  return { ...reply, pause: setTimeout(3_000) }
})

console.log(`The stand-in is ready, and Ctrl-C stops it. In the terminal where you run coppice, enter:

export OPENAI_BASE_URL=${url}/v1 OPENAI_API_KEY=none
`)
