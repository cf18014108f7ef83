import { execFileSync } from 'node:child_process'
import { randomBytes, randomInt } from 'node:crypto'
import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { onTestFinished } from 'vitest'

const ip = (...args) => execFileSync('ip', args, { env: { PATH: '/usr/sbin:/usr/bin:/sbin:/bin' } })

/**
 * A host of the test's own: a network namespace, joined to this one by a cable that can be pulled. It can reach nothing
 * but the loopback servers that `expose` relays to it.
 */
export function openNetwork() {
  const name = `cop${randomBytes(4).toString('hex')}`
  // From the range that is set aside for tests.
  const prefix = `198.18.${randomInt(256)}`
  const base = 4 * randomInt(64)
  const [near, far] = [`${prefix}.${base + 1}`, `${prefix}.${base + 2}`]
  ip('netns', 'add', name)
  onTestFinished(() => void ip('netns', 'delete', name))
  ip('link', 'add', name, 'type', 'veth', 'peer', 'name', 'eth0', 'netns', name)
  onTestFinished(() => void ip('link', 'delete', name))
  ip('address', 'add', `${near}/30`, 'dev', name)
  ip('-n', name, 'address', 'add', `${far}/30`, 'dev', 'eth0')
  for (const device of ['lo', 'eth0']) ip('-n', name, 'link', 'set', device, 'up')
  ip('link', 'set', name, 'up')

  async function expose(text) {
    const url = new URL(text)
    const port = Number(url.port)
    const sockets = new Set<import('node:net').Socket>()
    const relay = createServer({ noDelay: true }, (inner) => {
      const outer = connect({ host: '127.0.0.1', port, noDelay: true })
      for (const [from, to] of [
        [inner, outer],
        [outer, inner],
      ]) {
        sockets.add(from)
        from
          .on('error', () => {})
          .on('close', () => to.destroy())
          .pipe(to)
      }
    })
    await once(relay.listen(0, near), 'listening')
    onTestFinished(() => {
      relay.close()
      for (const socket of sockets) socket.destroy()
    })
    url.host = `${near}:${relay.address().port}`
    return url.href
  }

  return {
    /** Goes before a command. Not `ip netns exec`, which hides the cgroups. */
    enter: ['nsenter', `--net=/run/netns/${name}`],
    async reach({ natsUrl, redisUrl }) {
      return { COPPICE_NATS_URL: await expose(natsUrl), COPPICE_REDIS_URL: await expose(redisUrl) }
    },
    unplug: () => ip('link', 'set', name, 'down'),
    plug: () => ip('link', 'set', name, 'up'),
  }
}
