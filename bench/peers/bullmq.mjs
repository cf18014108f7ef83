// A BullMQ flow: one parent that collects no-op children. `worker` runs the children; `parent` adds a flow for each
// message that it gets, runs the parent job, and replies with the sum.
import { FlowProducer, Worker } from 'bullmq'
import { Redis } from 'ioredis'

const connection = new Redis(process.env.COPPICE_REDIS_URL, { maxRetriesPerRequest: null })

if (process.argv[2] === 'worker') {
  await new Worker('children', async (job) => job.data, { connection, concurrency: 256 }).waitUntilReady()
} else {
  const flows = new FlowProducer({ connection })
  const collect = async (job) => Object.values(await job.getChildrenValues()).reduce((sum, n) => sum + n, 0)
  const parents = new Worker('parents', collect, { connection }).on('completed', (_, sum) => process.send(sum))
  process.on('message', (count) => {
    const children = Array.from({ length: count }, (_, n) => ({ name: 'child', queueName: 'children', data: n + 1 }))
    flows.add({ name: 'parent', queueName: 'parents', children })
  })
  await Promise.all([flows.waitUntilReady(), parents.waitUntilReady()])
}
process.on('disconnect', () => process.exit())
process.send('ready')
