// What to do about each error reply that Redis or Valkey can give to a command of ours. docs/production/operations.md has the table.
import { InfraError } from '../errors.js'

/** This connection leads to a replica, though its host name may by now lead to the master. REDIRECT is Valkey's. */
const DEMOTED = /^(READONLY|REDIRECT)\b/

/** Redis is there, has changed nothing, and cannot serve for the moment. */
const PASSING = [
  DEMOTED,
  /^(BUSY|LOADING|NOREPLICAS|MASTERDOWN|UNBLOCKED|TRYAGAIN|CLUSTERDOWN)\b/,
  /^ERR max number of clients/,
  // A script gets these in place of CLUSTERDOWN, MOVED, ASK and TRYAGAIN.
  /^ERR .*(while the cluster is down|access a (slot not served|non local key)|during rehashing of the slot)/,
]

export const isDemoted = (reply: string) => DEMOTED.test(reply)

export const isPassing = (reply: string) => PASSING.some((pattern) => pattern.test(reply))

/** The error for any other reply. It has no cause, since that would hold the command's arguments. */
export function toRefusal(reply: string): InfraError {
  const [, lacking] = reply.match(/\b(OOM|MISCONF)\b/) ?? []
  if (lacking) {
    const remedy =
      lacking === 'OOM' ? 'Remove old runs with "coppice rm", or raise its maxmemory.' : 'Free some space on its disk.'
    return new InfraError('REDIS_FULL', `Redis is full, and takes no new work. Nothing is lost. ${remedy}`)
  }
  if (/^(NOAUTH|WRONGPASS|DENIED)\b/.test(reply))
    return new InfraError('ACCESS_DENIED', 'Redis no longer accepts the credentials in its URL.')
  if (/^NOPERM|can't (run|access|publish)|ACL failure/.test(reply))
    return new InfraError('ACCESS_DENIED', `This user may not do that in Redis: ${reply}`)
  if (/^(MOVED|ASK|CROSSSLOT)\b/.test(reply))
    return new InfraError('REDIS_REFUSED', 'This Redis is part of a cluster. Start its URL with redis+cluster://.')
  return new InfraError('REDIS_REFUSED', reply)
}
