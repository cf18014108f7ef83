// What the stand-in says. It understands nothing: it calls each tool that it is offered once, and then quotes their results.

const textOf = (content) => (Array.isArray(content) ? content.map(({ text }) => text ?? '').join('') : (content ?? ''))

/** The three APIs each write a conversation in their own way. */
function read(body) {
  const given = body.messages ?? body.input
  const messages = typeof given === 'string' ? [{ role: 'user', content: given }] : given
  const items = messages.flatMap((each) => (Array.isArray(each.content) ? [each, ...each.content] : [each]))
  const isResult = ({ role, type }) => role === 'tool' || type === 'function_call_output' || type === 'tool_result'
  return {
    prompt: textOf(messages.findLast(({ role, content }) => role === 'user' && textOf(content))?.content),
    results: items.filter(isResult).map(({ output, content }) => textOf(output ?? content)),
    tools: (body.tools ?? []).map((tool) => tool.function ?? tool),
    replySchema: body.response_format?.json_schema?.schema ?? body.text?.format?.schema,
  }
}

/** A value that fits a simple JSON Schema, with `word` for each string. */
function sampleOf(schema, word) {
  if (schema.enum) return schema.enum[0]
  if (schema.anyOf) return sampleOf(schema.anyOf[0], word)
  if (schema.type === 'array') return [sampleOf(schema.items ?? {}, word)]
  if (schema.type !== 'object') return { number: 1, integer: 1, boolean: true }[schema.type] ?? word
  return Object.fromEntries(Object.entries(schema.properties ?? {}).map(([key, part]) => [key, sampleOf(part, word)]))
}

export function script({ body }) {
  const { prompt, results, tools, replySchema } = read(body)
  const lastWord = prompt.match(/(\S+?)[.?!]*\s*$/)?.[1] ?? 'nothing'
  const tool = tools[results.length]
  if (tool)
    return { text: '', toolCall: { name: tool.name, input: sampleOf(tool.parameters ?? tool.input_schema, lastWord) } }
  if (replySchema) return { text: JSON.stringify(sampleOf(replySchema, lastWord)) }
  return { text: `Stand-in reply to: ${(results.join(', ') || prompt).slice(0, 200)}` }
}
