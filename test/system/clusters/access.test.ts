import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { decode, encode } from '@msgpack/msgpack'
import * as jwt from '@nats-io/jwt'
import { connect } from 'coppice'
import * as nats from 'nats'
import { expect, inject, onTestFinished, test } from 'vitest'
import { openFleet } from '#support/fleet'
import { expectHarvest, ORCHARD, ripen, startHalfway } from '#support/orchard'
import { checkout, coppice, tempFolder } from '#support/processes'
import { makeCertificate, startNats, startRedis } from '#support/topologies'

const ALL = 'supervisor,scope,executor'

/** The rules of the deployment page, for a user of that name. */
const aclOf = (user) =>
  readFileSync(join(checkout, 'docs/production/deploy.md'), 'utf8')
    .match(new RegExp(`^user ${user} .*`, 'm'))[0]
    .replace('PASSWORD', `${user}-secret`)

async function refusalOf(urls) {
  const error = await connect({ ...inject('urls'), ...urls }).then(
    (client) => client.close(),
    (thrown) => thrown,
  )
  expect(`${error.stack} ${JSON.stringify(error)}`).not.toMatch(/secret|wrong/)
  return `${error.code}: ${error.message}`
}

test('a run completes over mutual TLS, with a creds file for NATS and an ACL user for Redis', async () => {
  const { cert, key } = makeCertificate()
  const [operator, account, user] = [jwt.createOperator(), jwt.createAccount(), jwt.createUser()]
  const limits = { conn: -1, subs: -1, data: -1, payload: -1, wildcards: true }
  const accounts = { [account.getPublicKey()]: await jwt.encodeAccount('a', account, { limits }, { signer: operator }) }
  const creds = join(tempFolder(), 'user.creds')
  writeFileSync(creds, jwt.fmtCreds(await jwt.encodeUser('u', user, account), user))
  const bus = await startNats([
    `tls { cert_file: "${cert}", key_file: "${key}", ca_file: "${cert}", verify: true }`,
    `operator: "${await jwt.encodeOperator('o', operator)}"`,
    `resolver: MEMORY, resolver_preload: ${JSON.stringify(accounts)}`,
  ])
  const redis = await startRedis(
    [
      `tls-cert-file ${cert}`,
      `tls-key-file ${key}`,
      `tls-ca-cert-file ${cert}`,
      'user default off',
      aclOf('worker'),
      aclOf('viewer'),
    ],
    { tls: true },
  )
  const tls = `ca=${cert}&cert=${cert}&key=${key}`
  const asUser = (name) => `rediss://${name}:${name}-secret@${redis.address}?${tls}`
  const urls = { natsUrl: `tls://${bus.address}?${tls}&creds=${creds}`, redisUrl: asUser('worker') }

  const fleet = await openFleet(ORCHARD, { urls })
  await fleet.startWorker(ALL)
  const run = await startHalfway(fleet)
  const asViewer = (...args) => fleet.command(args, { COPPICE_REDIS_URL: asUser('viewer') }).ended
  const [shown, listed, paused] = await Promise.all([
    asViewer('show', run.id),
    asViewer('workers'),
    asViewer('pause', run.id),
  ])
  expect([shown.status, listed.status, paused.status, paused.stderr]).toEqual([
    0,
    0,
    2,
    expect.stringContaining('This user may not'),
  ])
  ripen(fleet)
  expect(await run.result()).toMatchObject({ out: 435 })
  expect((await fleet.command(['export', run.id, 'file']).ended).status).toBe(0)
  expect((await fleet.command(['rm', run.id]).ended).status).toBe(0)

  expect(await refusalOf({ natsUrl: `tls://${bus.address}?${tls}` })).toMatch(
    /^ACCESS_DENIED: NATS .* needs credentials/,
  )
  expect(await refusalOf({ natsUrl: `tls://${bus.address}` })).toMatch(/^UNREACHABLE: .*self.signed/)
  expect(await refusalOf({ redisUrl: `rediss://worker:worker-secret@${redis.address}` })).toMatch(
    /^UNREACHABLE: .*self.signed/,
  )
  expect(await refusalOf({ natsUrl: `tls://${bus.address}?creds=${creds}.absent` })).toContain(
    'Cannot read the "creds" file',
  )
  const elsewhere = await connect({ ...urls, namespace: 'other' })
  await expect(elsewhere.run(run.id).view().finally(elsewhere.close)).rejects.toMatchObject({ code: 'ACCESS_DENIED' })
})

test('wrong or missing credentials are refused by name, and are never printed', async () => {
  const [byToken, byPassword, redis] = await Promise.all([
    startNats(['authorization { token: secret }']),
    startNats(['authorization { user: me, password: "secret,@/" }']),
    startRedis(['requirepass secret']),
  ])
  const refused = /^ACCESS_DENIED: (NATS|Redis) at 127.0.0.1:\d+ refused the credentials in its URL\.$/
  const missing = /^ACCESS_DENIED: (NATS|Redis) at 127.0.0.1:\d+ needs credentials, and its URL has none\.$/
  expect(await refusalOf({ natsUrl: `nats://wrong@${byToken.address}` })).toMatch(refused)
  expect(await refusalOf({ natsUrl: `nats://me:wrong@${byPassword.address}` })).toMatch(refused)
  expect(await refusalOf({ natsUrl: `nats://${byToken.address}` })).toMatch(missing)
  for (const scheme of ['redis', 'redis+cluster']) {
    expect(await refusalOf({ redisUrl: `${scheme}://:wrong@${redis.address}` })).toMatch(refused)
    expect(await refusalOf({ redisUrl: `${scheme}://${redis.address}` })).toMatch(missing)
  }
  for (const bad of [
    `redis://:wrong#x@${redis.address}`,
    `redis://${redis.address}?wrong`,
    `redis+sentinel://:wrong@${redis.address}`,
    `redis://:wrong@${redis.address},${redis.address}`,
  ]) {
    expect(await refusalOf({ redisUrl: bad })).toMatch(/^INVALID_URL/)
  }
  // Each would be read, wrongly, as naming this test's own server.
  const { address } = byToken
  for (const bad of [
    `${address}/wrong@${address}`,
    `${address}?wrong@${address}`,
    `me:wrong@${address},me:wrong@${address}`,
  ])
    expect(await refusalOf({ natsUrl: `nats://${bad}` })).toMatch(/^INVALID_URL/)
  await (
    await connect({ ...inject('urls'), natsUrl: `nats://me:secret,%40%2F@${byPassword.address},${byPassword.address}` })
  ).close()

  const env = {
    COPPICE_NATS_URL: `nats://secret@${byToken.address}`,
    COPPICE_REDIS_URL: `redis://:wrong@${redis.address}`,
  }
  expect(await coppice(['worker', ORCHARD], { env })).toMatchObject({
    status: 2,
    stderr: `coppice: Redis at ${redis.address} refused the credentials in its URL.\n`,
  })
})

test("under the example's permissions an operator controls runs, and a viewer only watches", async () => {
  const passwords = ['WORKER', 'OPERATOR', 'VIEWER'].map((name) => `${name}_PASSWORD: ${name.toLowerCase()}-secret`)
  const bus = await startNats([
    ...passwords,
    'jetstream { store_dir: "." }',
    readFileSync(join(checkout, 'deploy/nats-permissions.conf'), 'utf8'),
  ])
  const fleet = await openFleet(ORCHARD, { urls: { natsUrl: `nats://worker:worker-secret@${bus.address}` } })
  const worker = await fleet.startWorker(ALL)
  const run = await startHalfway(fleet)
  async function ask(user, subject, type) {
    const connection = await nats.connect({ servers: bus.address, user, pass: `${user}-secret` })
    onTestFinished(() => connection.close())
    return connection
      .request(`coppice.${subject}.${run.id}`, encode({ v: 1, id: `${user} ${subject}`, type }), { timeout: 20_000 })
      .then(
        ({ data }) => decode(data),
        ({ code }) => code,
      )
  }

  expect(await ask('viewer', 'view', 'view')).toMatchObject({ ok: true, view: { status: 'running' } })
  expect(await ask('viewer', 'view', 'cancel')).toMatchObject({ ok: false, code: 'ACCESS_DENIED' })
  expect(await ask('viewer', 'control', 'cancel')).toBe('PERMISSIONS_VIOLATION')
  expect(await ask('operator', 'sandbox', 'view')).toBe('PERMISSIONS_VIOLATION')
  expect(await ask('operator', 'control', 'pause')).toEqual({ ok: true })
  expect((await run.view()).status).toBe('paused')
  const bucket = fleet.cluster.bus.bucket('coppice-checkpoints', 0)
  await bucket.put('piece', Buffer.alloc(4e6))
  expect([(await bucket.get('piece')).length, await bucket.delete('piece')]).toEqual([4e6, true])
  await run.resume()
  ripen(fleet)
  await expectHarvest(fleet, run)
  expect(worker.output.stderr).not.toContain('NATS')
})

test('two namespaces on the same servers share no run and no worker', async () => {
  const fleet = await openFleet(ORCHARD)
  await fleet.startWorker(ALL)
  await startHalfway(fleet, 'same')
  const other = (...args) =>
    fleet.command([...args, '--json'], { COPPICE_NAMESPACE: 'other' }).ended.then(({ stdout }) => JSON.parse(stdout))
  expect(await other('runs')).toEqual([])
  await other('run', ORCHARD, '--id', 'same', '--task', '1', '--detach')
  expect(await other('workers')).toMatchObject({ workers: [], backlog: [{ actor: 'orchard', queued: 1, unserved: 1 }] })
  expect((await fleet.cluster.redis.keys('*')).filter((key) => !/^(coppice|other):/.test(key))).toEqual([])
})
