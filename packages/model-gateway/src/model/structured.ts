import { InputError, messageOf, type Schema, validate } from '@coppice/actor-core'

/** The schema as JSON Schema, for a prompt, if it can say that of itself. zod can, from 4.2. */
export function describeSchema(schema: Schema<unknown> | undefined): string | undefined {
  const standard = schema?.['~standard'] as { jsonSchema?: { input(options: object): object } } | undefined
  try {
    const described = standard?.jsonSchema?.input({ target: 'draft-07' })
    return described && JSON.stringify({ ...described, $schema: undefined })
  } catch {
    return undefined
  }
}

/** Models wrap JSON in a code fence, or in a sentence, however they are asked. */
function findJson(text: string): unknown {
  const fenced = text.match(/```(?:json)?\s([\s\S]*)```/)?.[1]
  const bare = text.slice(Math.max(0, text.search(/[[{]/)), Math.max(text.lastIndexOf('}'), text.lastIndexOf(']')) + 1)
  let problem: unknown
  for (const candidate of [text, fenced, bare]) {
    try {
      if (candidate !== undefined) return JSON.parse(candidate)
    } catch (error) {
      problem ??= error
    }
  }
  throw new InputError('INVALID_OUTPUT', `The reply is not JSON: ${messageOf(problem)}`)
}

/** Throws `INVALID_OUTPUT`, in words that can be handed back to the model. */
export async function readReply<Out>(text: string, schema: Schema<unknown, Out>): Promise<Out> {
  return validate(schema, findJson(text), 'INVALID_OUTPUT', 'The reply')
}
