// Drives the commit script by hand, with no worker.
import { randomUUID } from 'node:crypto'
import { commitScript } from '@coppice/supervisor/record/script'
import { decode, encode } from '@msgpack/msgpack'

export const NULL = 'wA=='
export const specOf = (kind, more = {}) => ({ kind, actor: kind, task: NULL, ...more })
export const claim = (kind, lease) => ({
  type: 'claim',
  lease,
  worker: 'w',
  kind,
  max: 8,
  actors: { [kind]: true },
  labels: {},
  takesSuspect: true,
})

export async function startRaw(cluster, root, settings = {}) {
  const id = randomUUID()
  const send = async (number, ops, known = []) => {
    const args = ['writer', number, Buffer.from(encode(ops, { ignoreUndefined: true })), '', 0, '', ...known]
    return decode((await commitScript.run(cluster.redis, [cluster.record(id).key, ...cluster.clock.keys], args))[0])
  }
  let batches = 0
  const commit = (...ops) => send(++batches, ops)
  const run = { nonce: 'n', maxDepth: 4, maxNodes: 100, graceMs: 60_000, onExhausted: 'fail', ...settings }
  await commit({ type: 'start', run, spec: specOf('agent', root) }, claim('agent', '1'))
  return { id, commit, send, again: (...ops) => send(batches, ops) }
}
