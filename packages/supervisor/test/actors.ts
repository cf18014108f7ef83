import { defineAgent, defineExecutor } from 'coppice'
import { untilAborted } from '#support/waiting'

export const echo = defineExecutor({ name: 'echo', execute: (value) => value })

export const failing = defineExecutor({
  name: 'failing',
  execute(message = 'it broke') {
    throw Object.assign(new TypeError(message), { code: 'E_BROKE' })
  },
})

/** Holds its task's usage, and spends all of it. */
export const spend = defineExecutor({
  name: 'spend',
  execute: async (usage, ctx) => (await ctx.hold(usage)).settle(usage),
})

/** Runs until it is told to stop. */
export const hang = defineExecutor({ name: 'hang', execute: (_, ctx) => untilAborted(ctx.signal) })

/** Runs until it is sent a message, and returns that. */
export const listen = defineExecutor({ name: 'listen', execute: (_, ctx) => ctx.receive() })

export const leaves = [echo, failing, spend, hang, listen]

export const leaf = (name, execute, more = {}) => defineExecutor({ name, execute, ...more })
export const agent = (name, act, more = {}) => defineAgent({ name, act, ...more })
