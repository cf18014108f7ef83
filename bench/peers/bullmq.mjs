// A BullMQ flow: one parent that collects no-op children. `worker` runs the children; `parent` adds a flow for each
// message that it gets, runs the parent job, and replies with the sum; `caller` adds jobs one at a time, and replies
// with the median time to a result.
import { FlowProducer, Queue, QueueEvents, Worker } from 'bullmq'
import { Redis } from 'ioredis'

const connection = new Redis(process.env.COPPICE_REDIS_URL, { maxRetriesPerRequest: null })

if (process.argv[2] === 'worker') {
  await new Worker('children', async (job) => job.data, { connection, concurrency: 256 }).waitUntilReady()
} else if (process.argv[2] === 'caller') {
  const [queue, events] = [new Queue('children', { connection }), new QueueEvents('children', { connection })]
  process.on('message', async (count) => {
    const times = []
    for (let n = 0; n < count; n++) {
      const startedAt = performance.now()
      await (await queue.add('child', n)).waitUntilFinished(events)
      times.push(performance.now() - startedAt)
    }
    process.send(times.sort((a, b) => a - b)[count >> 1])
  })
  await events.waitUntilReady()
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
