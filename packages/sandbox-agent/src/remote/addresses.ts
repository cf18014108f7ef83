import type { Bucket, Bus } from '@coppice/actor-core'

export interface NatsContext {
  bus: Bus
  namespace: string
}

/** Only what every process involved has died without deleting is left for this long. */
const CHECKPOINT_TTL_MS = 24 * 3_600_000

/** A client sends the id of a new stream to a host's subject. The stream's two ends are beneath that. */
export const hostSubject = ({ namespace }: NatsContext, host: string) => `${namespace}.sandbox.${host}`

export const streamSubjects = (subject: string, stream: string) => ({
  host: `${subject}.${stream}.host`,
  client: `${subject}.${stream}.client`,
})

export const checkpointBucket = ({ bus, namespace }: NatsContext): Bucket =>
  bus.bucket(`${namespace}-checkpoints`, CHECKPOINT_TTL_MS)
