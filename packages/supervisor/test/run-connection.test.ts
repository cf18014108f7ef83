import { RunConnection } from '@coppice/supervisor/worker/run-connection'
import { expect, onTestFinished, test, vi } from 'vitest'
import { openTestbed } from '#support/in-process'

async function openConnection() {
  const { cluster } = await openTestbed()
  const attempts = []
  const started = (_, attempt) => attempts.push(attempt) && { async run() {} }
  const owner = { lease: '1', leaseMs: 10_000, started, ended() {}, standing() {}, idle() {}, failed: vi.fn() }
  const connection = new RunConnection(cluster, 'r', owner)
  onTestFinished(() => connection.claim.standFor())
  const receive = (heading, items, notices) =>
    connection.receive({ heading: { nonce: 'n', ...heading }, items }, { assignments: [], ...notices })
  return { connection, receive, attempts, owner }
}

const assigned = (attempt, seq) => ({ node: '1', kind: 'executor', actor: 'leaf', attempt, seq })
const mailed = (attempt, seq) => ({ seq, assignment: assigned(attempt, seq) })

test('a leaf that waited in the mail does not displace a later attempt at it', async () => {
  const { receive, attempts, owner } = await openConnection()
  receive({ standsForMs: 60_000 }, [], { stoodAt: 4 })
  receive({ since: 6 }, [mailed(1, 6)], { assignments: [assigned(2, 12)] })
  expect(attempts.map(({ assignment, interruption }) => [assignment.attempt, interruption])).toEqual([[2, undefined]])
  expect(owner.failed).not.toHaveBeenCalled()
})

test.each([undefined, 9])(
  'a leaf for an earlier claim is not run again: Redis has lost its ending (%s)',
  async (stoodAt) => {
    const { receive, attempts, owner } = await openConnection()
    receive({ since: 6 }, [mailed(1, 6)], { stoodAt })
    expect(attempts).toEqual([])
    expect(owner.failed).toHaveBeenCalledWith('r', expect.objectContaining({ message: 'Redis has lost writes.' }), true)
  },
)

test('a claim that is still on its way is withdrawn too', async () => {
  const { connection } = await openConnection()
  const post = vi.spyOn(connection.committer, 'post')
  const claiming = connection.committer.commit({ type: 'claim', stands: true })
  connection.withdrawClaim()
  await claiming
  expect(post.mock.calls).toEqual([[{ type: 'withdraw', lease: '1' }]])
})
