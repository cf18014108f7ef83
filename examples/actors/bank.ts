// The actor layer by itself: an account that handles one message at a time, so it needs no lock.
import { openActorSystem } from 'coppice/actors'
import { startTestCluster } from 'coppice/testing'
import { z } from 'zod'

const cluster = await startTestCluster()
const bank = await openActorSystem({ natsUrl: cluster.natsUrl })
const customer = await openActorSystem({ natsUrl: cluster.natsUrl })

let balance = 0
bank.spawn({
  address: ['account', 'savings'],
  message: z.object({ change: z.int() }),
  receive({ change }) {
    if (balance + change < 0) throw new Error(`only ${balance} is left`)
    balance += change
    return balance
  },
})
await bank.flush()

customer.tell(['account', 'savings'], { change: 100 })
console.log(await customer.request(['account', 'savings'], { change: -30 }, { timeoutMs: 1000 }))
console.log(await customer.request(['account', 'savings'], { change: -500 }).catch((error) => error.message))

await Promise.all([bank.close(), customer.close()])
await cluster.close()
