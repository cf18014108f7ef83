import { createHash } from 'node:crypto'
import { InputError, type Logger, parse } from '@coppice/actor-core'
import type { ChannelSpec } from '@coppice/channel-store'
import { z } from 'zod'
import type { Attempt } from '../attempt/attempt.js'
import { runAs } from '../attempt/ownership.js'
import { addWarning } from '../attempt/warnings.js'
import { byDimension, fromUnits, toDuration, toUsage } from '../budget/amounts.js'
import { balancesOf } from '../budget/balance.js'
import { definitionOf } from '../definitions/actor.js'
import { retriesSchema, toAdmission } from '../definitions/admission.js'
import { timeoutOf } from '../definitions/receive-options.js'
import { type ErrorInfo, reviveError } from '../error-info.js'
import type { Stored } from '../record/events.js'
import { pack, sizeOf } from '../record/payload.js'
import { admissionWith } from '../reuse/earlier-children.js'
import type { Issue } from '../reuse/follower.js'
import { offerToDrivers } from '../reuse/for-drivers.js'
import type { Actor } from '../types/actor.js'
import type { MapOptions, Scope, ScopeBudget, SpawnRefusal, StepOptions } from '../types/scope.js'
import type { Settled } from '../types/settled.js'
import type { SpawnOptions } from '../types/spawn-options.js'
import type { RunView } from '../types/view.js'
import { ask } from './ask.js'
import type { Calls } from './calls.js'
import { journaledChannels } from './channels.js'
import type { Children } from './children.js'
import { type Admitted, runPool } from './pool.js'
import { refusalError, refusedSettled, tooManyNodes } from './refusals.js'
import { effectSignature, spawnSignature } from './signature.js'
import type { StepFunction } from './step-try.js'

const stepName = z.custom<string>(
  (name) => typeof name === 'string' && name.length <= 256,
  'write it as step(name, fn), with at most 256 characters',
)
const stepOptions = z.strictObject({ retries: retriesSchema.optional(), reuse: z.boolean().optional() })
const patchName = z.string().min(1).max(256)
const questionText = z.string().min(1).max(16_384)
const nodeId = z.string().max(32)
const concurrencyLimit = z.int().min(1).or(z.literal(Number.POSITIVE_INFINITY))

/** Text as the record will give it back, so that it matches in a replay. */
const storable = (text: string) => text.toWellFormed().replace(/^\ufeff+/, '')

/** An agent may start several things and await them in turn. One that rejects early must not take the worker down. */
function awaitedLater<T>(promise: Promise<T>): Promise<T> {
  promise.catch(() => {})
  return promise
}

function outOf(settled: Settled): unknown {
  if (settled.status === 'done') return settled.out
  throw reviveError(settled.error as ErrorInfo)
}

type SpawnAnswer = Stored<'spawned' | 'refused'>

function toRefusal({ actor, reason, shortfall }: Stored<'refused'>): SpawnRefusal {
  if (reason === 'too-many-nodes') throw tooManyNodes(actor)
  return { ok: false, reason, ...(shortfall && { shortfall: toUsage(shortfall) }) }
}

/** Turns each method of `Scope` into a journaled call, and the event that answers it into a value. */
export function createScope(attempt: Attempt, calls: Calls, children: Children): Scope {
  const { steps, reuse } = calls
  const { looseEnds } = calls.code
  const { node: id, parent: parentId, actor: self } = attempt.assignment
  const seed = reuse?.seed ?? attempt.lifeKey
  let randoms = 0

  // An agent may have 100,000 of these waiting at once, so each keeps as little as it can.
  function admit<T>(
    actor: Actor,
    task: unknown,
    options: SpawnOptions | undefined,
    kind: 'spawn' | 'call' | 'map',
    read: (event: SpawnAnswer) => T,
  ): SpawnRefusal | Promise<T> {
    const definition = definitionOf(actor)
    const packed = pack(task, `The task of ${actor.name}`)
    const admission = toAdmission(definition, packed.payload, options)
    if (calls.signal.aborted) return calls.refuseSpawn()
    const signature = spawnSignature(admission.spec, packed)
    if (kind === 'spawn') looseEnds.spawned(actor.name)
    if (kind === 'call') calls.measure(1, sizeOf(packed.payload))
    const match = reuse?.children.take(actor.name, task, packed.payload, reuse.follower.expected(calls.next)?.child)
    if (!reuse || !match) {
      const issue = (call: number) => attempt.post({ type: 'spawn', call, ...admission }, packed)
      return calls.make(signature, issue, read)
    }
    const matched = admissionWith(admission, match, reuse.children.limits)
    const issue: Issue = (call, { was, refusal } = {}) =>
      attempt.post({ type: 'spawn', call, was, refusal, canWait: kind === 'map' || undefined, ...matched }, packed)
    return calls.make({ ...signature, match }, issue, (event: SpawnAnswer) => {
      if (event.type === 'refused') reuse.children.putBack(match)
      return read(event)
    })
  }

  const toAdmitted = (event: SpawnAnswer): Admitted =>
    event.type === 'spawned' ? { ok: true, id: event.node, settled: children.watch(event.node) } : toRefusal(event)

  function noteRefusal({ name }: { name: string }, refusal: SpawnRefusal): SpawnRefusal {
    if (refusal.reason === 'budget-exhausted')
      addWarning(attempt.warnings, {
        code: 'SPAWN_REFUSED',
        message: `A spawn of ${name} was refused, because the budget could not pay for it.`,
      })
    return refusal
  }

  // Not an async function, which would add half as much again to what each waiting spawn keeps.
  function spawn(actor: Actor, task: unknown, options?: SpawnOptions) {
    children.expect()
    try {
      if (!calls.signal.aborted) steps.assertOutside()
      const answer = admit(actor, task, options, 'spawn', toSpawned)
      return answer instanceof Promise ? answer : Promise.resolve(answer).then(notSpawned)
    } catch (error) {
      return Promise.reject(notSpawned(error))
    }
  }

  function toSpawned(event: SpawnAnswer) {
    if (event.type === 'refused') return noteRefusal({ name: event.actor }, toRefusal(notSpawned(event)))
    const settled = children.watch(event.node)
    void settled.then(report)
    return { ok: true, handle: handleOf(event.node, settled) }
  }

  function notSpawned<Why>(why: Why): Why {
    children.report()
    return why
  }

  const report = (child: Settled) => children.report(child)

  async function cancel(target: string): Promise<void> {
    // A scope that is closing cancels all its children anyway.
    if (calls.signal.aborted) return
    const issue: Issue = (call, { was } = {}) => attempt.post({ type: 'cancel', call, target, was })
    await calls.record(effectSignature('cancel', target), issue, () => {})
  }

  const handleOf = (id: string, settled: Promise<Settled>) => ({ id, result: () => settled, cancel: () => cancel(id) })

  async function call(actor: Actor, task: unknown, options?: SpawnOptions) {
    const admitted = await admit(actor, task, options, 'call', toAdmitted)
    if (!admitted.ok) throw refusalError(self, actor.name, noteRefusal(actor, admitted))
    return outOf(await admitted.settled)
  }

  async function map(actor: Actor, each: Iterable<unknown>, options: MapOptions = {}) {
    const tasks = [...each]
    const { concurrency = Number.POSITIVE_INFINITY, label, ...rest } = options
    const labelOf = (index: number) => (typeof label === 'function' ? label(tasks[index], index) : label)
    const results = await runPool({
      size: tasks.length,
      concurrency: parse(concurrencyLimit, concurrency, 'INVALID_OPTION', 'concurrency'),
      start(index) {
        try {
          return admit(actor, tasks[index], { ...rest, label: labelOf(index) }, 'map', toAdmitted)
        } catch (error) {
          // The `then` keeps this in its place among other promises, as older histories have it.
          return Promise.reject(error).then()
        }
      },
      refused: (index, refusal) =>
        refusedSettled(self, actor.name, labelOf(index) ?? actor.name, noteRefusal(actor, refusal)),
    })
    if (results[0] && results.every(({ status }) => status === 'down')) outOf(results[0])
    return results
  }

  async function step(given: string, fn: StepFunction, options?: StepOptions, idle = false) {
    const name = storable(parse(stepName, given, 'INVALID_OPTION', "A step's name"))
    if (typeof fn !== 'function') throw new InputError('INVALID_OPTION', `The step "${name}" needs a function to run.`)
    const { retries = 0, reuse: isReusable = true } =
      options === undefined ? {} : parse(stepOptions, options, 'INVALID_OPTION', `The last argument of step "${name}"`)
    const result = ({ error, value: payload = '', warnings = [] }: Stored<'recorded'>, value: unknown) => {
      calls.measure(1, sizeOf(payload))
      for (const warning of warnings) addWarning(attempt.warnings, warning)
      if (error) throw reviveError(value as ErrorInfo)
      return value
    }
    // A step that runs again may give something else, and what came after it may have rested on that.
    if (!isReusable) reuse?.follower.end()
    const issue: Issue = (call, { key, records } = {}) => steps.start({ call, name, fn, retries, idle, key, records })
    return calls.record({ ...effectSignature('step', name), isReusable }, issue, result)
  }

  async function send(to: string, message: unknown) {
    const target = storable(parse(nodeId, to, 'INVALID_OPTION', 'The id to send to'))
    const packed = pack(message, 'The message')
    const issue: Issue = (call, { was } = {}) =>
      attempt.post({ type: 'send', call, target, message: packed.payload, was }, packed)
    return calls.record(effectSignature('send', target), issue, ({ refused }) => {
      if (refused !== 'NODE_NOT_FOUND') return !refused
      throw new InputError(
        refused,
        `This run has no node ${JSON.stringify(target)}. Send to a handle's id, or scope.parentId.`,
      )
    })
  }

  async function budget(isReusable = false): Promise<ScopeBudget> {
    const issue: Issue = (call, { was } = {}) => attempt.post({ type: 'budget', call, was })
    const account = await calls.record(
      { ...effectSignature('budget', undefined), isReusable },
      issue,
      ({ balances }) => balances as NonNullable<typeof balances>,
    )
    const balances = balancesOf(account, false)
    return {
      ...byDimension((dimension) => ({
        ...balances[dimension],
        available: fromUnits(dimension, account.available[dimension] ?? Number.POSITIVE_INFINITY),
      })),
      ...(account.deadline !== undefined && { deadline: account.deadline }),
    }
  }

  async function view() {
    const issue: Issue = (call, { was } = {}) => attempt.post({ type: 'record', call, effect: 'view', was })
    return calls.record(effectSignature('view', undefined), issue, (_, value) => value as RunView)
  }

  function random(): number {
    steps.assertOutside()
    const digest = createHash('sha256').update(`${seed}:random:${randoms++}`).digest()
    return Number(digest.readBigUInt64BE() >> 11n) / 2 ** 53
  }

  const sleep = async (ms: number) => calls.wait({ on: 'time', ms: toDuration(ms, 'The sleep') })

  const receive = async (options: unknown) => calls.wait({ on: 'message', ms: timeoutOf(options) })

  const question = async (text: string, options: unknown) =>
    ask(calls, storable(parse(questionText, text, 'INVALID_OPTION', 'The question')), options)

  async function next() {
    steps.assertOutside()
    return children.next()
  }

  const scope = {
    get runId() {
      if (reuse) reuse.ids.isKnown = true
      return attempt.run.record.id
    },
    id,
    parentId,
    get signal(): AbortSignal {
      steps.hasSignal = true
      return calls.signal
    },
    get log(): Logger {
      return attempt.log
    },
    spawn,
    next,
    async *settled() {
      for (let child = await next(); child; child = await next()) yield child
    },
    call: (actor, task, options) => looseEnds.track(`a call of ${actor?.name}`, call(actor, task, options)),
    map: (actor, tasks, options) =>
      looseEnds.track(`a map of ${actor?.name}`, map(actor, tasks, options as MapOptions)),
    step: (name, fn, options) => looseEnds.track(`step "${String(name)}"`, step(name, fn, options)),
    sleep: (ms) => awaitedLater(sleep(ms)),
    receive: (options) => awaitedLater(receive(options)),
    ask: (text: string, options?: unknown) => looseEnds.track('the answer to a question', question(text, options)),
    continueAsNew: (task) => calls.continueAsNew(pack(task, `The next task of ${self}`)) as never,
    channels: (name, spec) =>
      journaledChannels(
        name,
        runAs(attempt, () => attempt.openChannels(name, spec as ChannelSpec)),
        `${self} #${id}`,
        reuse?.updates,
        (title, fn, options) => awaitedLater(step(title, fn, undefined, options?.idle)),
      ),
    patched: (name) => calls.patched(storable(parse(patchName, name, 'INVALID_OPTION', "A patch's name"))),
    now: () => calls.now,
    random,
    send,
    budget: () => budget(),
    view,
    // The types of outputs, messages and answers are the caller's word: on the wire all are unknown.
  } as Scope
  if (reuse) offerToDrivers(scope, reuse, () => budget(reuse.follower.hasResult(calls.next + 1)))
  return scope
}
