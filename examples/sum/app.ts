import { defineAgent, defineApp, defineExecutor } from 'coppice'

const square = defineExecutor({
  name: 'square',
  async execute(n: number, ctx) {
    const hold = await ctx.hold({ tokens: 50 }) // throws BUDGET_EXHAUSTED
    await hold.settle({ tokens: 10 })
    return n * n
  },
})

const sum = defineAgent({
  name: 'sum',
  async act(numbers: number[], scope) {
    await Promise.all(numbers.map((n) => scope.spawn(square, n, { budget: { tokens: 100 } })))
    let total = 0
    for await (const child of scope.settled()) if (child.status === 'done') total += child.out as number
    return total
  },
})

export default defineApp({ root: sum, actors: [sum, square] })
