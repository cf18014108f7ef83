import { randomBytes } from 'node:crypto'
import { isDeepStrictEqual } from 'node:util'
import { InputError, parse, validate } from '@coppice/actor-core'
import { z } from 'zod'
import type { Budget } from '../budget/amounts.js'
import type { Cluster } from '../cluster.js'
import { definitionOf } from '../definitions/actor.js'
import { toAdmission } from '../definitions/admission.js'
import { addresses } from '../record/messages.js'
import type { Admission, RunSettings } from '../record/operations.js'
import { type Packed, pack, unpack } from '../record/payload.js'
import { checkRunId } from '../record/run-record.js'
import type { Actor } from '../types/actor.js'

/** A run's id, budget and limits. */
export interface StartOptions {
  /** Starting an id that exists continues that run, with the options that it was first given. Default: a new id. */
  id?: string
  budget?: Budget
  /** With `pause`, a run whose budget runs out waits for a top-up. Default `fail`. */
  onExhausted?: 'fail' | 'pause'
  /** How long a node that is told to stop has to do so. Default 5,000. */
  graceMs?: number
  /** How far below the root a node may be. Default 16. */
  maxDepth?: number
  /** Default 1,000,000. */
  maxNodes?: number
  /** Labels that the root's worker must have. */
  placement?: Record<string, string>
}

const optionsSchema = z.strictObject({
  id: z.unknown().optional(),
  budget: z.unknown().optional(),
  placement: z.unknown().optional(),
  onExhausted: z.enum(['fail', 'pause']).default('fail'),
  graceMs: z.int().min(0).max(86_400_000).default(5_000),
  maxDepth: z.int().min(0).max(256).default(16),
  maxNodes: z.int().min(1).max(1e9).default(1_000_000),
})

/** A start that has been checked, and needs only a cluster. */
export interface Start {
  id: string
  task: unknown
  packed: Packed
  admission: Admission
  settings: RunSettings
  /** What the task names by id. They are stored first. */
  blobs?: Uint8Array[]
}

export async function prepareStart(actor: Actor, task: unknown, options: StartOptions = {}): Promise<Start> {
  const definition = definitionOf(actor)
  const { onExhausted, graceMs, maxDepth, maxNodes } = parse(optionsSchema, options, 'INVALID_OPTION', 'The start')
  const { id = `run-${randomBytes(5).toString('hex')}`, budget, placement } = options
  const what = `The task of ${actor.name}`
  const packed = pack(task, what)
  if (definition.input) await validate(definition.input, task, 'INVALID_TASK', what)
  return {
    id: checkRunId(id),
    task,
    packed,
    admission: toAdmission(definition, packed.payload, { budget, placement }),
    settings: { nonce: randomBytes(6).toString('hex'), onExhausted, graceMs, maxDepth, maxNodes },
  }
}

/** Goes on with a run that exists, which must be of `actor`, and of the task if one is given. */
export async function continueRun(cluster: Cluster, id: string, actor: string, given?: Pick<Start, 'task' | 'packed'>) {
  const record = cluster.record(id)
  const stored = await record.state()
  const sameTask =
    !given ||
    stored.task === given.packed.payload ||
    isDeepStrictEqual(await unpack(stored.task, record.blobs), given.task)
  if (stored.actor !== actor || !sameTask) {
    const difference = stored.actor === actor ? 'with another task' : `as a run of ${stored.actor}`
    throw new InputError('RUN_CONFLICT', `Run "${id}" already exists, ${difference}. Choose another id for a new run.`)
  }
  if (stored.result) return
  await cluster.commit(id, { type: 'start', again: true })
  await announce(cluster, id)
}

/** Returns whether the run is new. */
export async function startRun(cluster: Cluster, start: Start): Promise<boolean> {
  const { id, admission, settings, packed } = start
  // Indexed first, so that a run is supervised even if this process dies the moment after creating it.
  const [existing] = await Promise.all([cluster.record(id).find(), cluster.runs.open(id)])
  if (!existing) for (const blob of start.blobs ?? []) await cluster.record(id).blobs.put(blob)
  const created =
    !existing && (await cluster.commit(id, { type: 'start', run: settings, ...admission }, packed)).created
  if (created) await announce(cluster, id)
  else await continueRun(cluster, id, admission.spec.actor, start)
  return created
}

async function announce(cluster: Cluster, id: string): Promise<void> {
  await cluster.runs.open(id)
  cluster.system.tell(addresses.started, { run: id })
}
