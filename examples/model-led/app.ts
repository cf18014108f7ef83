// A model answers a question of arithmetic by handing the sums, which it is bad at, to exact workers.
//   coppice run examples/model-led/app.ts --task '"Which is larger, 2^64 or 3^40?"' --budget tokens=30000
import { defineApp, defineExecutor, modelLed } from 'coppice'
import { z } from 'zod'
import { model } from '../model.js'

const whole = z.string().regex(/^-?\d{1,200}$/)

const power = defineExecutor({
  name: 'power',
  input: z.object({ base: whole, exponent: z.int().min(0).max(1_000) }),
  execute: ({ base, exponent }) => String(BigInt(base) ** BigInt(exponent)),
})

const subtract = defineExecutor({
  name: 'subtract',
  input: z.object({ from: whole, amount: whole }),
  execute: ({ from, amount }) => String(BigInt(from) - BigInt(amount)),
})

export default defineApp({
  root: modelLed({
    name: 'reckoner',
    model,
    instructions: 'Never do arithmetic yourself.',
    catalogue: [
      { actor: power, description: 'Raises a whole number to a power, exactly.' },
      { actor: subtract, description: 'Subtracts whole numbers, exactly.' },
    ],
  }),
})
