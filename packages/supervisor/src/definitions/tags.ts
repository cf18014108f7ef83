import { z } from 'zod'
import { printable } from './actor.js'

const MAX_TAGS = 16

const tagName = printable(64).regex(/^[^=]*$/, 'its name must not contain "="')
const tagValue = printable(256)

/** Not zod's own record, which would drop a tag that is named `__proto__`, and so widen a filter. */
export const tagsSchema = z
  .custom<Record<string, string>>(
    (tags) =>
      typeof tags === 'object' && tags !== null && [Object.prototype, null].includes(Object.getPrototypeOf(tags)),
    'must be an object of strings, like { customer: "acme" }',
  )
  .superRefine((tags, ctx) => {
    const entries = Object.entries(tags)
    if (entries.length > MAX_TAGS) return ctx.addIssue(`must have at most ${MAX_TAGS} tags`)
    for (const [name, value] of entries) {
      for (const { error } of [tagName.safeParse(name), tagValue.safeParse(value)])
        if (error) ctx.addIssue({ code: 'custom', path: [name], message: error.issues[0]?.message })
    }
  })
