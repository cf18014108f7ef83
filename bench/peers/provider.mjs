// The scripted provider, in a process of its own. It answers at once. Given tools, it calls one until the last turn.
import { startScriptedProvider } from '../../dist/coppice/testing.js'

const turns = Number(process.argv[2])

const provider = await startScriptedProvider(({ body }) => {
  if (!body.tools) return 'Hello to you.'
  const page = body.input.filter(({ type }) => type === 'function_call_output').length + 1
  return page < turns ? { text: 'Reading on.', toolCall: { name: 'read', input: { page } } } : 'That is all.'
})

process.on('message', (question) =>
  process.send(question === 'url' ? provider.url : provider.requests.splice(0).map(({ bill }) => bill)),
)
process.on('disconnect', () => process.exit())
process.send('ready')
